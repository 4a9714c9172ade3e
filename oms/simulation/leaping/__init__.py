"""Drawing the counts of a stretch of a phase at once. docs/leaping.md has the method and its proof."""
