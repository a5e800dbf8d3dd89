package script

import (
	"context"
	"errors"
	"sync"
	"time"

	lua "github.com/yuin/gopher-lua"
)

const (
	maxCallDepth = 200
	maxStack     = 64 << 10 // values
)

var errTimeLimit = errors.New("the script ran past lua.timeout")

// machine is a Lua interpreter with a clock. It holds nothing of any script between calls.
type machine struct {
	*lua.LState
	clock  *time.Timer
	limits limits
	due    time.Time
}

var machines = sync.Pool{New: func() any {
	m := &machine{LState: lua.NewState(lua.Options{SkipOpenLibs: true, CallStackSize: maxCallDepth, RegistrySize: 256, RegistryMaxSize: maxStack, RegistryGrowStep: 1024})}
	m.SetMetatable(lua.LString(""), shared().strings)
	ctx, expire := context.WithCancelCause(context.Background())
	m.limits.Context, m.clock = ctx, time.AfterFunc(time.Hour, func() { expire(errTimeLimit) })
	m.SetContext(&m.limits)
	return m
}}

// limits is a machine's context, through which library functions find what a phase has left.
type limits struct {
	context.Context
	made int // bytes of large strings
}

// Err words the interpreter's error.
func (l *limits) Err() error { return context.Cause(l.Context) }

// withMachine lends a machine for the time limit. One that met an error is not used again.
func withMachine(limit time.Duration, use func(*machine) error) error {
	m := machines.Get().(*machine)
	m.due, m.limits.made = time.Now().Add(limit), 0
	m.clock.Reset(limit)
	err := use(m)
	if inTime := m.clock.Stop(); err == nil && inTime && m.limits.Err() == nil {
		machines.Put(m)
	}
	if luaErr, ok := errors.AsType[*lua.ApiError](err); ok && luaErr.Object != nil {
		return errors.New(luaErr.Object.String()) // without the stack trace
	}
	return err
}

// offTheClock runs something that waits for the network, which has limits of its own.
func (m *machine) offTheClock(wait func()) {
	left := time.Until(m.due)
	m.clock.Stop()
	wait()
	m.due = time.Now().Add(left)
	m.clock.Reset(left)
}
