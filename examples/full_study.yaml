# The study with every learner on every training set. Add this section to any other config.
name: full_study
classifier:
  sizes: [30, 100]
  repeats: 6
  margin_layers: [32, 16]
  mlp_iterations: 1000
  families: [mlp, svm, trees, margin, sobolev]
  training_sets:
    [random, sobol, active, paper_mix, paper_boundary, newton_mix, newton_boundary, guided]
