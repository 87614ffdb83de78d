# The classifier study on the default model, with more sizes, repeats and test points.
name: full_study
classifier:
  sizes: [30, 100, 300, 1000, 3000]
  repeats: 10
  test_points: 200000
  mlp_iterations: 1000
