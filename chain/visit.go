package chain

// Visit calls visit for each step in turn, with its order and its origin: which of New's three lists
// it came from, and where in that list.
func (c *Chain) Visit(visit func(step *Step, order, list, index int)) {
	for _, step := range c.steps {
		visit(&step, step.order, int(step.list), int(step.index))
	}
}
