# A million seeds of the default model.
name: million
seeds: {count: 1000000}
