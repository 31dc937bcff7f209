# plumelens sky train SITE --model cnn --config this-file. The keys are those of flare_cnn.yaml and sky_gp.yaml.
cut_outs: 2                # copies of each clear image with clouds cut out; the default is 1
cnn:
  epochs: 40               # for an archive of thousands of images; the default is 16
