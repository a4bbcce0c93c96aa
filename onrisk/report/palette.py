"""The pack's colours. The products' differ in lightness too, so they survive a grey printer."""

INK = "#1b2430"
MUTED = "#5f6b7a"
RULE = "#dde2e8"
ACCENT = "#17508c"
TINT = "#b9cde4"

PRODUCTS = ("#17508c", "#5fa8c9", "#2b7a68", "#d0a647", "#7b5c99", "#d98c72", "#6b7a35")
OTHERS = "#a9b1bb"
