# Prints Pearson's correlation of the columns number `x` and `y`, and the number of lines.

{ sum_x += $x; sum_y += $y; sum_xx += $x * $x; sum_yy += $y * $y; sum_xy += $x * $y }

END { print (NR * sum_xy - sum_x * sum_y) / sqrt((NR * sum_xx - sum_x * sum_x) * (NR * sum_yy - sum_y * sum_y)), NR }
