package netio

import (
	"errors"
	"fmt"
	"os"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// ringEntries is the most operations in one system call.
const ringEntries = 128

// From linux/io_uring.h.
const (
	opSend            = 26
	opRecv            = 27
	enterGetEvents    = 1 << 0
	featureSingleMmap = 1 << 0
	offsetEntries     = 0x10000000
)

type ringParams struct {
	sqEntries, cqEntries uint32
	_                    [3]uint32
	features             uint32
	_                    [4]uint32
	sq                   struct {
		head, tail uint32
		_          [4]uint32
		array      uint32
		_          [3]uint32
	}
	cq struct {
		head, tail uint32
		_          [3]uint32
		cqes       uint32
		_          [4]uint32
	}
}

type submission struct {
	opcode   uint8
	_        [3]uint8
	fd       int32
	_        uint64
	addr     uint64
	length   uint32
	msgFlags uint32
	userData uint64
	_        [3]uint64
}

type completion struct {
	userData uint64
	result   int32
	_        uint32
}

// ring makes many non-blocking sends and receives in one system call. Every operation carries
// MSG_DONTWAIT and is over when submit returns: nothing stays in flight, so nothing needs
// cancelling, no kernel worker starts, and it does not matter which thread submits.
type ring struct {
	fd                             int
	mappings                       [][]byte
	sqHead, sqTail, cqHead, cqTail *atomic.Uint32
	submissions                    []submission
	completions                    []completion
	pushed                         uint32
}

func openRing() (*ring, error) {
	var params ringParams
	fd, _, errno := unix.Syscall(unix.SYS_IO_URING_SETUP, ringEntries, uintptr(unsafe.Pointer(&params)), 0)
	if errno != 0 {
		return nil, os.NewSyscallError("io_uring_setup", errno)
	}
	r := &ring{fd: int(fd)}
	err := r.mapQueues(&params)
	if err == nil {
		err = r.probe()
	}
	if err != nil {
		r.close()
		return nil, fmt.Errorf("io_uring: %w", err)
	}
	return r, nil
}

func (r *ring) mapQueues(p *ringParams) error {
	if p.features&featureSingleMmap == 0 {
		return errors.New("the kernel is too old")
	}
	queuesSize := max(p.sq.array+4*p.sqEntries, p.cq.cqes+uint32(unsafe.Sizeof(completion{}))*p.cqEntries)
	entriesSize := uint32(unsafe.Sizeof(submission{})) * p.sqEntries
	for i, size := range []uint32{queuesSize, entriesSize} {
		mapping, err := unix.Mmap(r.fd, int64(i)*offsetEntries, int(size), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED|unix.MAP_POPULATE)
		if err != nil {
			return os.NewSyscallError("mmap", err)
		}
		r.mappings = append(r.mappings, mapping)
	}
	at := func(offset uint32) unsafe.Pointer { return unsafe.Pointer(&r.mappings[0][offset]) }
	r.sqHead, r.sqTail = (*atomic.Uint32)(at(p.sq.head)), (*atomic.Uint32)(at(p.sq.tail))
	r.cqHead, r.cqTail = (*atomic.Uint32)(at(p.cq.head)), (*atomic.Uint32)(at(p.cq.tail))
	r.completions = unsafe.Slice((*completion)(at(p.cq.cqes)), p.cqEntries)
	r.submissions = unsafe.Slice((*submission)(unsafe.Pointer(&r.mappings[1][0])), p.sqEntries)
	order := unsafe.Slice((*uint32)(at(p.sq.array)), p.sqEntries)
	for i := range order {
		order[i] = uint32(i)
	}
	return nil
}

// probeBytes is not on a stack, which may move, nor in the heap, where it could be reused while a
// kernel that fails the probe still holds it.
var probeBytes [1]byte

// probe checks what the design rests on: the kernel knows the operations, a sandbox lets them
// through, and a receive with nothing to receive fails at once instead of staying in flight.
func (r *ring) probe() error {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return os.NewSyscallError("socketpair", err)
	}
	defer unix.Close(pair[0])
	defer unix.Close(pair[1])
	r.push(opRecv, int32(pair[0]), probeBytes[:])
	r.push(opSend, int32(pair[0]), probeBytes[:])
	if _, errno := r.enter(0); errno != 0 {
		return os.NewSyscallError("io_uring_enter", errno)
	}
	var results [2]int
	if r.reap(results[:]) != len(results) || results != [2]int{again, 1} {
		return errors.New("the kernel has no non-blocking send and receive")
	}
	return nil
}

// push queues an operation. p must be non-empty, and stay alive and in place until submit returns.
func (r *ring) push(opcode uint8, fd int32, p []byte) {
	flags := uint32(unix.MSG_DONTWAIT)
	if opcode == opSend {
		flags |= unix.MSG_NOSIGNAL
	}
	r.submissions[(r.sqTail.Load()+r.pushed)%ringEntries] = submission{
		opcode: opcode, fd: fd, msgFlags: flags, userData: uint64(r.pushed),
		addr: uint64(uintptr(unsafe.Pointer(&p[0]))), length: uint32(min(len(p), 1<<30)),
	}
	r.pushed++
}

// submit makes the pushed operations and stores their results in order. It returns how many it
// made: the kernel may refuse the later ones, as when it is short of memory, and those are dropped.
func (r *ring) submit(results []int) int {
	if r.pushed == 0 {
		return 0
	}
	made, _ := r.enter(0)
	for reaped := r.reap(results); reaped < made; reaped += r.reap(results) {
		_, _ = r.enter(1)
	}
	return made
}

// enter hands over what was pushed and returns how much of it the kernel took.
func (r *ring) enter(waitFor uintptr) (int, unix.Errno) {
	before := r.sqHead.Load()
	r.sqTail.Store(before + r.pushed)
	_, _, errno := unix.RawSyscall6(unix.SYS_IO_URING_ENTER, uintptr(r.fd), uintptr(r.pushed), waitFor, enterGetEvents, 0, 0)
	after := r.sqHead.Load()
	r.sqTail.Store(after)
	r.pushed = 0
	return int(after - before), errno
}

func (r *ring) reap(results []int) int {
	head, tail := r.cqHead.Load(), r.cqTail.Load()
	for i := head; i != tail; i++ {
		c := &r.completions[i&uint32(len(r.completions)-1)]
		results[c.userData] = int(c.result)
	}
	r.cqHead.Store(tail)
	return int(tail - head)
}

func (r *ring) close() {
	for _, mapping := range r.mappings {
		_ = unix.Munmap(mapping)
	}
	_ = unix.Close(r.fd)
}
