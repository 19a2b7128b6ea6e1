"""Textbook problems of control and learning."""

CATALOGUE = {
    "Baird-v0": ("baird:Baird", 1000),
    "BlockingMaze-v0": ("blocking_maze:BlockingMaze", 200),
    "Corridor-v0": ("corridor:Corridor", None),
    "LinearQuadratic-v0": ("linear_quadratic:LinearQuadratic", 20),
}
