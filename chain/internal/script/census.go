package script

import lua "github.com/yuin/gopher-lua"

// Estimates of what the interpreter's objects take, in bytes. TestTheCountIsCloseToTheHeap checks them.
const (
	valueSize       = 16
	stringSize      = 24 // without its bytes
	numberBlockSize = 256
	tableSize       = 128
	mapSize         = 320 // a table has up to three: for strings, for other keys, and for their order
	mapEntrySize    = 72
	functionSize    = 96
	upvalueSize     = 56
	machineSize     = 24 << 10 // without its value stack
)

// A shorter string is counted for each reference to it, which is quicker than remembering it.
const minSharedString = 64

// heldOutside is the value of a userdata that stands for so many bytes of Go's.
type heldOutside int

// census adds up the memory that can be reached from some values.
type census struct {
	size      int
	seen      map[any]struct{}
	blocks    map[uintptr]struct{}
	lastBlock uintptr
	pending   []lua.LValue // in place of recursion, since tables may nest without end

	// The parents of the substrings that there were, and of those that are still in use.
	parents, liveParents map[*byte]string
}

func newCensus(parents map[*byte]string) *census {
	c := &census{seen: map[any]struct{}{}, blocks: map[uintptr]struct{}{}, parents: parents, liveParents: map[*byte]string{}}
	c.isNew(shared().globals)
	return c
}

func (c *census) isNew(object any) bool {
	before := len(c.seen)
	c.seen[object] = struct{}{}
	return len(c.seen) > before
}

func (c *census) add(value lua.LValue) {
	switch object := value.(type) {
	case lua.LString:
		c.addString(string(object))
	case lua.LNumber:
		c.addNumber(numberBlock(value))
	case *lua.LTable, *lua.LFunction:
		if c.isNew(object) {
			c.pending = append(c.pending, object)
		}
	case *lua.LUserData:
		size, _ := object.Value.(heldOutside)
		c.size += int(size)
	}
}

func (c *census) addString(text string) {
	c.size += stringSize
	if len(text) < minSharedString {
		c.size += len(text)
		return
	}
	if parent, isPart := c.parents[startOfBytes(text)]; isPart {
		c.liveParents[startOfBytes(text)] = parent
		text = parent
	}
	if c.isNew(startOfBytes(text)) {
		c.size += len(text)
	}
}

func (c *census) addNumber(block uintptr) {
	if block == c.lastBlock {
		return
	}
	c.lastBlock = block
	if _, seen := c.blocks[block]; !seen {
		c.blocks[block] = struct{}{}
		c.size += numberBlockSize
	}
}

func (c *census) addAll(values []lua.LValue) {
	for _, value := range values {
		c.add(value)
	}
}

func (c *census) addTable(table *rawTable) {
	c.size += tableSize + valueSize*(cap(table.array)+cap(table.keys))
	for _, exists := range [...]bool{table.strdict != nil, table.dict != nil, table.keys != nil} {
		if exists { // a map does not shrink
			c.size += max(mapSize, mapEntrySize*len(table.keys))
		}
	}
	c.add(table.Metatable)
	c.addAll(table.array)
	c.addAll(table.keys)
	for _, value := range table.strdict {
		c.add(value)
	}
	for _, value := range table.dict {
		c.add(value)
	}
}

func (c *census) addFunction(function *lua.LFunction) {
	c.size += functionSize + upvalueSize*len(function.Upvalues)
	if !function.IsG {
		c.add(function.Env)
	}
	for _, upvalue := range function.Upvalues {
		c.add(upvalue.Value())
	}
}

// total follows all that was added, and returns its size.
func (c *census) total() int {
	for len(c.pending) > 0 {
		last := len(c.pending) - 1
		next := c.pending[last]
		c.pending = c.pending[:last]
		switch object := next.(type) {
		case *lua.LTable:
			c.addTable(raw(object))
		case *lua.LFunction:
			c.addFunction(object)
		}
	}
	return c.size
}
