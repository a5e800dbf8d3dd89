package script

import (
	"time"

	lua "github.com/yuin/gopher-lua"

	"sluice/chain"
	"sluice/conf"
)

// instance is a script's life within one request. The file's top level runs anew for each, in
// globals of its own, so the phases of a request share state and requests share none. It is tied
// to no machine, so a request holds none while it waits for its upstream.
type instance struct {
	functions *lua.LTable
	handle    *lua.LUserData
	meter     *meter
	earlier   *instance // the one before it on the same meter

	x       *chain.Exchange
	args    []conf.Arg
	guard   chain.Guard
	checked []string // the request headers that pre has read
	phase   string
	machine *machine
	failure error // what x:fail, or reading a body, ended the script with
}

// instanceSize is what an instance takes with its empty globals.
const instanceSize = 1 << 10

func newInstance(meter *meter, args []conf.Arg) *instance {
	meter.instances = &instance{x: meter.x, args: args, meter: meter, earlier: meter.instances}
	return meter.instances
}

func (in *instance) start(m *machine, proto *lua.FunctionProto) error {
	m.meter.used += instanceSize // the first instruction makes room for it
	globals := m.CreateTable(0, 4)
	globals.Metatable = shared().globals
	if err := m.CallByParam(lua.P{Fn: &lua.LFunction{Proto: proto, Env: globals}, NRet: 1, Protect: true}); err != nil {
		return err
	}
	if in.functions, _ = m.Get(-1).(*lua.LTable); in.functions == nil {
		in.functions = globals
	}
	m.Pop(1)
	in.handle = &lua.LUserData{Value: in, Metatable: shared().exchange}
	return nil
}

func (s *script) factory(settings conf.Lua) chain.Factory {
	return func(setup *chain.Setup) chain.Filter {
		args := setup.Rest("")
		key := &args // of this filter's own
		phase := func(name string) func(*chain.Exchange) error {
			if !s.phases[name] {
				return nil
			}
			return func(x *chain.Exchange) error {
				in, _ := x.Value(key).(*instance)
				if in == nil {
					in = newInstance(meterOf(x, int(settings.Memory)), args)
					in.guard = s.guard
					x.SetValue(key, in)
				}
				return in.run(s.proto, name, settings.Timeout)
			}
		}
		return chain.Filter{Guard: s.guard, Pre: phase("pre"), Post: phase("post"), Error: phase("error")}
	}
}

func (in *instance) run(proto *lua.FunctionProto, phase string, timeout time.Duration) error {
	in.phase, in.failure = phase, nil
	err := withMachine(timeout, in.meter, func(m *machine) error {
		if in.machine = m; in.functions == nil {
			if err := in.start(m, proto); err != nil {
				return err
			}
		}
		return m.CallByParam(lua.P{Fn: in.functions.RawGetString(phase), Protect: true}, in.handle)
	})
	if in.failure != nil { // even if the script caught it
		return in.failure
	}
	if err == nil && phase == "pre" {
		return in.holdChecked()
	}
	return err
}
