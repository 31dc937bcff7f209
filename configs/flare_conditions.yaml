# plumelens flare train CAMPAIGN --model conditions --config this-file.
# The input columns are chosen by `conditions` in the campaign file.
folds: 10
max_std: {ce_pct: 1.0}     # stricter than the default of 2.5 points
