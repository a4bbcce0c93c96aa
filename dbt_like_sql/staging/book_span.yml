description: One row, with the dates that the files span.
columns:
  first_sale: {type: date, description: When the first contract was sold.}
  latest_report: {type: date, description: "When the latest claim line was reported, stray ones aside."}
  stray_report: {type: date, description: "The first of a few reports long after all the rest, if there are such."}
  stray_row: {type: integer, description: Its row in its file.}
  stray_file: {type: text, description: The file of the stray report.}
  mean_gap: {type: number, description: "Days from one day with reports to the next, in their last year; blank with under 8 gaps."}
  longest_gap: {type: integer, description: The longest such gap.}
