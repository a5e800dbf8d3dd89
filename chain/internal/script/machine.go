package script

import (
	"context"
	"errors"
	"strings"
	"sync"
	"time"

	lua "github.com/yuin/gopher-lua"
)

const (
	maxCallDepth = 200
	firstStack   = 256      // values
	maxStack     = 64 << 10 // values
	maxMessage   = 4 << 10  // of an error, in the log or a reply
)

var errTimeLimit = errors.New("the script ran past lua.timeout")

// machine is a Lua interpreter with a clock and a meter. It holds nothing of any script between calls.
type machine struct {
	*lua.LState
	internals

	clock  *time.Timer
	due    time.Time
	inTime bool
	expire context.CancelCauseFunc

	meter       *meter
	stackSize   int   // the values that the meter knows the stack to have room for
	outOfMemory error // what the meter refused with
}

var machines = sync.Pool{New: func() any { return newMachine() }}

func newMachine() *machine {
	m := &machine{LState: lua.NewState(lua.Options{
		SkipOpenLibs: true, CallStackSize: maxCallDepth, RegistrySize: firstStack, RegistryMaxSize: maxStack, RegistryGrowStep: 1024,
	})}
	m.internals = internalsOf(m.LState)
	m.SetMetatable(lua.LString(""), shared().strings)
	ctx, expire := context.WithCancelCause(context.Background())
	m.expire = expire
	m.clock = time.AfterFunc(time.Hour, func() { expire(errTimeLimit) })
	m.SetContext(&hook{Context: ctx, done: ctx.Done(), machine: m})
	return m
}

// hook is a machine's context. The interpreter calls Done before each instruction.
type hook struct {
	context.Context
	done    <-chan struct{}
	machine *machine
}

func (h *hook) Done() <-chan struct{} {
	h.machine.chargeInstruction()
	return h.done
}

// Err words the interpreter's error.
func (h *hook) Err() error { return context.Cause(h.Context) }

func machineOf(l *lua.LState) *machine { return l.Context().(*hook).machine }

// withMachine lends a machine for the time limit. One that met an error is not used again.
func withMachine(limit time.Duration, meter *meter, use func(*machine) error) error {
	if err := meter.makeRoom(machineSize); err != nil {
		return err
	}
	m := machines.Get().(*machine)
	m.due = time.Now().Add(limit)
	m.clock.Reset(limit)
	err := m.metered(meter, use)
	switch {
	case errors.Is(m.outOfMemory, errMemoryLimit) && err != nil && strings.Contains(err.Error(), errMemoryLimit.Error()):
		// The interpreter's wording has the line.
	case m.outOfMemory != nil: // even if the script caught it
		return m.outOfMemory
	case err == nil && m.inTime && m.Context().Err() == nil:
		machines.Put(m)
	}
	if luaErr, ok := errors.AsType[*lua.ApiError](err); ok && luaErr.Object != nil {
		return errors.New(shortened(luaErr.Object.String())) // without the stack trace
	}
	return err
}

func shortened(message string) string { return strings.Clone(message[:min(len(message), maxMessage)]) }

func (m *machine) metered(meter *meter, use func(*machine) error) error {
	m.meter, meter.machine = meter, m
	meter.used += machineSize
	meter.external += machineSize
	defer m.detach()
	return use(m)
}

func (m *machine) detach() {
	m.inTime = m.clock.Stop() // the last census is not the script's time
	m.wipe()
	meter := m.meter
	meter.drop(machineSize + valueSize*m.stackSize)
	m.stackSize = 0
	m.meter, meter.machine = nil, nil
	meter.settle()
}

// addRoots includes the dead slots and frames, since they too keep values from being collected.
func (m *machine) addRoots(c *census) {
	c.addAll(m.stack.array)
	for i := 0; i < len(m.frames) && m.frames[i].Fn != nil; i++ {
		c.add(m.frames[i].Fn)
	}
}

// charge counts memory for a Lua value, or ends the script in a way that pcall cannot undo.
func (m *machine) charge(size int) {
	if size > m.meter.free-m.meter.used {
		m.makeRoom(size)
	}
	m.meter.used += size
}

func (m *machine) makeRoom(size int) {
	if m.outOfMemory == nil {
		m.outOfMemory = m.meter.makeRoom(size)
	}
	if m.outOfMemory != nil {
		m.expire(m.outOfMemory)
		m.RaiseError("%v", m.outOfMemory)
	}
}

// chargeExternal counts memory that is no Lua value, until the meter drops it or the request ends.
func (m *machine) chargeExternal(size int) {
	m.charge(size)
	m.meter.external += size
}

// offTheClock runs something that waits for the network, which has limits of its own.
func (m *machine) offTheClock(wait func()) {
	m.meter.settle()
	left := time.Until(m.due)
	m.clock.Stop()
	wait()
	m.due = time.Now().Add(left)
	m.clock.Reset(left)
}
