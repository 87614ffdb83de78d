# A million seeds. Larger batches spend less of their time on starting jobs; the values are the same.
name: million
seeds: {count: 1000000}
sampling: {batch_size: 250000}
