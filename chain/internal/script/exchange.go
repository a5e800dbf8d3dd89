package script

import (
	"errors"
	"strings"

	lua "github.com/yuin/gopher-lua"

	"sluice/chain"
	"sluice/chain/escape"
)

// A script reads up to defaultBody of a body unless it asks for more, and never over maxBody.
const defaultBody, maxBody = 1 << 20, 64 << 20

// method is a method of the x that a phase gets. Its own arguments start at 2.
type method func(l *lua.LState, in *instance) lua.LValue

func self(l *lua.LState) *instance {
	if data, ok := l.Get(1).(*lua.LUserData); ok {
		if in, ok := data.Value.(*instance); ok {
			return in
		}
	}
	l.RaiseError("call it with a colon, as in x:header(name)")
	return nil
}

func exchangeMetatable(l *lua.LState) *lua.LTable {
	methods := map[string]method{
		"param": param, "var": variable, "get": getValue, "set": setValue,
		"respond": respond, "fail": fail, "set_endpoint": setEndpoint,
	}
	addMessageMethods(methods, "", func(_ *lua.LState, in *instance) *chain.Message { return &in.x.Request.Message },
		func(x *chain.Exchange, limit int64) ([]byte, error) { return x.Request.ReadBody(limit) })
	addMessageMethods(methods, "response_", func(l *lua.LState, in *instance) *chain.Message { return &in.response(l).Message },
		func(x *chain.Exchange, limit int64) ([]byte, error) { return x.Response.ReadBody(limit) })
	methods["header"] = requestHeader
	functions := map[string]*lua.LFunction{}
	for name, m := range methods {
		functions[name] = l.NewFunction(func(l *lua.LState) int {
			push(l, m(l, self(l)))
			return 1
		})
	}
	index := func(l *lua.LState) int {
		if function := functions[l.CheckString(2)]; function != nil {
			l.Push(function)
		} else {
			push(l, self(l).field(l, l.CheckString(2)))
		}
		return 1
	}
	return l.SetFuncs(l.NewTable(), map[string]lua.LGFunction{"__index": index, "__newindex": assign})
}

// push returns a part of the request to the script, and counts it. The limit on a head bounds its size.
func push(l *lua.LState, value lua.LValue) {
	switch object := value.(type) {
	case lua.LString:
		spend(l, len(object))
	case *lua.LTable:
		c := newCensus(nil)
		c.add(object)
		machineOf(l).charge(c.total())
	}
	l.Push(value)
}

// headCopies is how often a byte that a script puts into a head may be in memory: as the text of a
// header, which only grows, escaped, and in the buffer that it is sent from.
const headCopies = 4

// forHead counts text that a script puts into a head, until the request ends.
func forHead(l *lua.LState, text string) string {
	machineOf(l).chargeExternal(headCopies * (valueSize + len(text)))
	return text
}

// forExchange counts a copy of text that the exchange keeps, until the request ends.
func forExchange(l *lua.LState, text string) string {
	machineOf(l).chargeExternal(resultSize + len(text))
	return text
}

func (in *instance) response(l *lua.LState) *chain.Response {
	if in.phase == "pre" && !in.x.Answered() {
		l.RaiseError("there is no response yet; do this in post, or after x:respond")
	}
	return &in.x.Response
}

func text(value []byte) lua.LValue {
	if value == nil {
		return lua.LNil
	}
	return lua.LString(value)
}

func (in *instance) field(l *lua.LState, name string) lua.LValue {
	x := in.x
	switch name {
	case "method":
		return lua.LString(x.Request.Method)
	case "path":
		return lua.LString(x.Request.Path)
	case "query":
		return lua.LString(x.Request.Query[min(1, len(x.Request.Query)):])
	case "status":
		return lua.LNumber(in.response(l).Status)
	case "route":
		return lua.LString(x.RouteID)
	case "id":
		return lua.LString(x.ID())
	case "peer":
		return lua.LString(x.Peer.Addr().String())
	case "args":
		return in.argsTable(l)
	case "failure":
		if x.Failure == nil {
			return lua.LNil
		}
		table := l.CreateTable(0, 4)
		table.RawSetString("status", lua.LNumber(x.Failure.Status))
		table.RawSetString("cause", lua.LString(x.Failure.Error()))
		table.RawSetString("filter", lua.LString(x.Failure.Filter))
		table.RawSetString("sent", lua.LBool(x.Failure.Sent))
		return table
	}
	l.RaiseError("x has no field or method %s", name)
	return nil
}

// argsTable has the short form's arguments as a list and the named ones by name. A name with several values has a list.
func (in *instance) argsTable(l *lua.LState) *lua.LTable {
	table := l.CreateTable(0, len(in.args))
	for _, arg := range in.args {
		value := lua.LString(arg.Value)
		switch earlier := table.RawGetString(arg.Key).(type) {
		case *lua.LTable:
			earlier.Append(value)
		case lua.LString:
			list := l.CreateTable(2, 0)
			list.Append(earlier)
			list.Append(value)
			table.RawSetString(arg.Key, list)
		default:
			if arg.Key == "" {
				table.Append(value)
			} else {
				table.RawSetString(arg.Key, value)
			}
		}
	}
	return table
}

func assign(l *lua.LState) int {
	in := self(l)
	switch request, name := &in.x.Request, l.CheckString(2); name {
	case "method":
		request.Method = []byte(forHead(l, l.CheckString(3)))
	case "path":
		request.Path = []byte(forHead(l, l.CheckString(3)))
	case "query":
		if request.Query = nil; l.CheckString(3) != "" {
			request.Query = []byte("?" + forHead(l, l.CheckString(3)))
		}
	case "status":
		in.response(l).Status = status(l, 3, 200)
	default:
		l.RaiseError("x.%s cannot be set; keep values of your own with x:set", name)
	}
	return 0
}

func status(l *lua.LState, at, least int) int {
	number := l.CheckInt(at)
	if number < least || number > 599 {
		l.RaiseError("the status %d is not from %d to 599", number, least)
	}
	return number
}

func headerName(l *lua.LState, name string) string {
	if !chain.ValidName(name) {
		l.RaiseError("%.200q is not a header name", name)
	}
	return name
}

func headerValue(l *lua.LState, value string) []byte { return []byte(forHead(l, value)) }

// addMessageMethods adds header, set_header, body and so on, or response_header, set_response_header and so on.
func addMessageMethods(methods map[string]method, side string, message func(*lua.LState, *instance) *chain.Message,
	read func(*chain.Exchange, int64) ([]byte, error),
) {
	methods[side+"header"] = func(l *lua.LState, in *instance) lua.LValue { return text(message(l, in).Header.Get(l.CheckString(2))) }
	methods[side+"headers"] = func(l *lua.LState, in *instance) lua.LValue { return headerTable(l, &message(l, in).Header) }
	for verb, edit := range map[string]func(*lua.LState, *chain.Header, string){
		"set_": func(l *lua.LState, h *chain.Header, name string) {
			h.Set(forHead(l, name), headerValue(l, l.CheckString(3)))
		},
		"add_": func(l *lua.LState, h *chain.Header, name string) {
			h.Add(forHead(l, name), headerValue(l, l.CheckString(3)))
		},
		"remove_": func(_ *lua.LState, h *chain.Header, name string) { h.Del(name) },
	} {
		methods[verb+side+"header"] = func(l *lua.LState, in *instance) lua.LValue {
			target, name := message(l, in), headerName(l, l.CheckString(2))
			edit(l, &target.Header, name)
			if side == "" {
				in.x.Request.DropAliases(forTrailer(l, target, name))
			} else if verb == "remove_" {
				target.DropTrailer(forTrailer(l, target, name))
			}
			return lua.LNil
		}
	}
	methods[side+"body"] = func(l *lua.LState, in *instance) lua.LValue {
		message(l, in)
		var body []byte
		var err error
		limit := min(l.OptInt64(2, defaultBody), maxBody)
		if in.machine.offTheClock(func() { body, err = read(in.x, limit) }); err != nil {
			in.stop(l, err)
		}
		in.machine.makeRoom(stringSize + len(body)) // before the copy; push counts it
		return lua.LString(body)
	}
	methods["set_"+side+"body"] = func(l *lua.LState, in *instance) lua.LValue {
		if side == "" && in.x.Request.Sent {
			l.RaiseError("the request has gone upstream; set its body in pre")
		}
		message(l, in).SetBody([]byte(forExchange(l, l.CheckString(2))))
		return lua.LNil
	}
}

// headerTable maps each lower-case name to the list of its values.
func headerTable(l *lua.LState, header *chain.Header) *lua.LTable {
	table := l.CreateTable(0, header.Len())
	for i := range header.Len() {
		name := strings.ToLower(string(header.Name(i)))
		values, _ := table.RawGetString(name).(*lua.LTable)
		if values == nil {
			values = l.CreateTable(1, 0)
			table.RawSetString(name, values)
		}
		values.Append(lua.LString(header.Value(i)))
	}
	return table
}

func param(l *lua.LState, in *instance) lua.LValue {
	for param := range in.x.Request.Params() {
		if name, value := param.Cut(); string(escape.DecodeParam(in.x.Scratch(), name)) == l.CheckString(2) {
			return lua.LString(escape.DecodeParam(in.x.Scratch(), value))
		}
	}
	return lua.LNil
}

func variable(l *lua.LState, in *instance) lua.LValue {
	if value, captured := in.x.Var(l.CheckString(2)); captured {
		return lua.LString(value)
	}
	return lua.LNil
}

// getValue and setValue use plain Go keys and values, so Go filters can share them.
func getValue(l *lua.LState, in *instance) lua.LValue {
	switch value := in.x.Value(l.CheckString(2)).(type) {
	case string:
		return lua.LString(value)
	case float64:
		return lua.LNumber(value)
	case bool:
		return lua.LBool(value)
	}
	return lua.LNil
}

func setValue(l *lua.LState, in *instance) lua.LValue {
	var plain any
	switch value := l.Get(3).(type) {
	case lua.LString:
		plain = strings.Clone(forExchange(l, string(value))) // a substring would keep its parent
	case lua.LNumber:
		plain = float64(value)
	case lua.LBool:
		plain = bool(value)
	case *lua.LNilType:
	default:
		l.RaiseError("x:set takes a string, a number, a boolean or nil")
	}
	in.x.SetValue(strings.Clone(forExchange(l, l.CheckString(2))), plain)
	return lua.LNil
}

func respond(l *lua.LState, in *instance) lua.LValue {
	in.x.Respond(status(l, 2, 200), []byte(forExchange(l, l.OptString(3, ""))))
	if headers := l.OptTable(4, nil); headers != nil {
		for name, value := headers.Next(lua.LNil); name != lua.LNil; name, value = headers.Next(name) {
			in.x.Response.Header.Set(forHead(l, headerName(l, name.String())), headerValue(l, value.String()))
		}
	}
	// Without a type, a browser might take text that the script echoes for a page.
	if header := &in.x.Response.Header; len(in.x.Response.Body) > 0 && !header.Has("Content-Type") {
		header.Add("Content-Type", []byte("text/plain; charset=utf-8"))
	}
	return lua.LNil
}

func fail(l *lua.LState, in *instance) lua.LValue {
	var cause error
	if message := l.OptString(3, ""); message != "" {
		cause = errors.New(shortened(message))
	}
	in.stop(l, chain.Fail(status(l, 2, 400), cause))
	return nil
}

// stop ends the script with a failure.
func (in *instance) stop(l *lua.LState, failure error) {
	in.failure = failure
	l.RaiseError("%v", failure)
}

func setEndpoint(l *lua.LState, in *instance) lua.LValue {
	if in.phase != "pre" {
		l.RaiseError("choose the endpoint in pre")
	}
	if err := in.x.SetEndpoint(strings.Clone(forHead(l, l.CheckString(2)))); err != nil {
		l.RaiseError("%v", err)
	}
	return lua.LNil
}
