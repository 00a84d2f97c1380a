"""What a chip runs on: the timeline, the pacer, nets and the journal, and the Chip base."""
