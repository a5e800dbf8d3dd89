package conf

// Discovery is the table of that name.
type Discovery struct{}

func (*Discovery) decode(v value) { v.table(func(func(string) value) {}) }
