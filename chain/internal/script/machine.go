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
	clock   *time.Timer
	expired context.Context
	due     time.Time
}

var machines = sync.Pool{New: func() any {
	m := &machine{LState: lua.NewState(lua.Options{SkipOpenLibs: true, CallStackSize: maxCallDepth, RegistrySize: 256, RegistryMaxSize: maxStack, RegistryGrowStep: 1024})}
	m.SetMetatable(lua.LString(""), shared().strings)
	ctx, expire := context.WithCancelCause(context.Background())
	m.expired, m.clock = ctx, time.AfterFunc(time.Hour, func() { expire(errTimeLimit) })
	m.SetContext(timeLimit{ctx})
	return m
}}

// timeLimit words the interpreter's error.
type timeLimit struct{ context.Context }

func (t timeLimit) Err() error { return context.Cause(t.Context) }

// withMachine lends a machine for the time limit. One that met an error is not used again.
func withMachine(limit time.Duration, use func(*machine) error) error {
	m := machines.Get().(*machine)
	m.due = time.Now().Add(limit)
	m.clock.Reset(limit)
	err := use(m)
	if inTime := m.clock.Stop(); err == nil && inTime && m.expired.Err() == nil {
		machines.Put(m)
	}
	if luaErr, ok := errors.AsType[*lua.ApiError](err); ok {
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
