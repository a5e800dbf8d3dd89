package conf

// Redis is the table of that name.
type Redis struct{}

func (*Redis) decode(v value) { v.table(func(func(string) value) {}) }
