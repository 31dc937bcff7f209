# plumelens sky train SITE --model cnn --config this-file. It takes the keys of sky_gp.yaml,
# and flare_cnn.yaml's cnn block without learn_conditions.
cut_outs: 2                # copies of each clear image with clouds cut out; the default is 1
cnn:
  epochs: 40               # for an archive of thousands of images; the default is 16
