# A torchvision backbone. It is many times slower than the compact one, and wants a GPU.
folds: 5
image_size_px: 96
cnn:
  backbone: resnet18
  weights: DEFAULT         # downloaded by torchvision; or the path of a saved state dict; or leave it out
  learning_rate: 0.0005    # lower, so as to keep what the weights know
