package script

import lua "github.com/yuin/gopher-lua"

const (
	numberSize = 8  // any instruction may make one
	resultSize = 64 // a short string from a library function
	// argTableSize is the "arg" table of a function with "...", without its values.
	argTableSize = 3 << 10
	// maxTailCalls bounds a frame's count of tail calls. An error makes a line of trace for each.
	maxTailCalls = 16
)

// instruction is one of the interpreter's, in the format of Lua 5.1.
type instruction uint32

func (i instruction) opcode() int { return int(i >> 26) }
func (i instruction) a() int      { return int(i>>18) & 0xff }
func (i instruction) b() int      { return int(i) & 0x1ff }
func (i instruction) c() int      { return int(i>>9) & 0x1ff }
func (i instruction) bx() int     { return int(i) & 0x3ffff }

// chargeInstruction counts what the instruction that is about to run will allocate.
func (m *machine) chargeInstruction() {
	frame := *m.currentFrame
	proto := frame.Fn.Proto
	if size := len(m.stack.array); size > m.stackSize {
		m.chargeExternal(valueSize * (size - m.stackSize))
		m.stackSize = size
	}
	size := numberSize
	if frame.Pc == 1 && proto.IsVarArg&lua.VarArgNeedsArg != 0 {
		size += argTableSize + valueSize*frame.NArgs
	}
	switch next := instruction(proto.Code[frame.Pc-1]); next.opcode() {
	case lua.OP_CALL, lua.OP_TFORLOOP:
		size += resultSize
	case lua.OP_TAILCALL:
		size += resultSize
		frame.TailCall = min(frame.TailCall, maxTailCalls)
	case lua.OP_NEWTABLE:
		size += tableSize + valueSize*next.b() + mapEntrySize*next.c()
	case lua.OP_SETLIST:
		count := next.b()
		if count == 0 { // all that a call returned
			count = m.stack.top - frame.LocalBase - next.a()
		}
		size += 2 * valueSize * (count + lua.FieldsPerFlush)
	case lua.OP_SETTABLE, lua.OP_SETTABLEKS:
		m.prepareAssignment(m.stack.array[frame.LocalBase+next.a()], m.operand(frame, next.b()))
	case lua.OP_SETGLOBAL:
		m.prepareAssignment(frame.Fn.Env, proto.Constants[next.bx()])
	case lua.OP_CLOSURE:
		size += functionSize + upvalueSize*int(proto.FunctionPrototypes[next.bx()].NumUpvalues)
	}
	m.charge(size)
}

// operand reads a register or a constant.
func (m *machine) operand(frame *rawFrame, number int) lua.LValue {
	const isConstant = 1 << 8
	if number&isConstant != 0 {
		return frame.Fn.Proto.Constants[number&^isConstant]
	}
	return m.stack.array[frame.LocalBase+number]
}

// prepareAssignment follows __newindex to the table that target[key] = value will grow, if any.
func (m *machine) prepareAssignment(target, key lua.LValue) {
	for range lua.MaxTableGetLoop {
		table, isTable := target.(*lua.LTable)
		if !isTable || table.RawGet(key) != lua.LNil {
			return
		}
		if target = m.GetMetaField(table, "__newindex"); target == lua.LNil {
			m.prepareKey(table, key)
		}
	}
}

// prepareKey counts a key that a table is about to get.
func (m *machine) prepareKey(table *lua.LTable, key lua.LValue) {
	t := raw(table)
	if number, isNumber := key.(lua.LNumber); isNumber && number >= 1 && number < maxListIndex && number == lua.LNumber(int(number)) {
		m.growList(t, int(number))
		return
	}
	size := 2 * (mapEntrySize + valueSize)
	if len(t.keys) == 0 {
		size += 2 * mapSize
	}
	_, isString := key.(lua.LString)
	if !isString && t.dict == nil { // it starts as large as the other map
		size += mapEntrySize * len(t.keys)
	}
	m.charge(size)
	if isString && t.strdict == nil {
		t.strdict = map[string]lua.LValue{} // the interpreter's would take 2 KB
	}
}

// growList makes room for a list's items. Left to the interpreter, t[1e6] = 1 would take five times
// the memory on the way.
func (m *machine) growList(t *rawTable, length int) {
	if length > cap(t.array) {
		room := max(length, cap(t.array)+cap(t.array)/2, 4)
		m.charge(valueSize * room)
		t.array = append(make([]lua.LValue, 0, room), t.array...)
	}
}
