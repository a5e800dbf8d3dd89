package conf

// Store is the table of that name.
type Store struct{}

func (*Store) decode(v value) { v.table(func(func(string) value) {}) }
