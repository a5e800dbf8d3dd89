package conf

// AccessLog is the table of that name.
type AccessLog struct{}

func (*AccessLog) decode(v value) { v.table(func(func(string) value) {}) }

// Tracing is the table of that name.
type Tracing struct{}

func (*Tracing) decode(v value) { v.table(func(func(string) value) {}) }
