package conf

// Test is one of the [[tests]].
type Test struct{}

func (*decoder) tests(value) {}
