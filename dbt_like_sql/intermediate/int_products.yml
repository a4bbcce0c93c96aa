description: One row of the products file, with its verdict.
unique: [row]
columns:
  row:
  verdict:
