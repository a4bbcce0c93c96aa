description: One row, with the dates that the files span.
columns:
  first_sale: {type: date, description: When the first contract was sold.}
  latest_report: {type: date, description: When the latest claim line was reported.}
  latest_report_row: {type: integer, description: That line's row in the claims file.}
  previous_report: {type: date, description: When the line before it was reported.}
