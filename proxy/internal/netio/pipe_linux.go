package netio

import (
	"sync"

	"golang.org/x/sys/unix"
)

const (
	pipeSize = 1 << 20
	// maxPipes bounds a shard's pipes, each of which takes two descriptors. Past it, bodies are copied.
	maxPipes = 32
	// descriptorsPerPipe is how many the process must be allowed for each pipe, so that pipes take a small share.
	descriptorsPerPipe = 32
)

// pipe moves bytes between sockets with splice(2).
type pipe struct {
	pool    *pipePool
	out, in int
	held    int
}

type pipePool struct {
	mu      sync.Mutex
	idle    []*pipe
	count   int
	limit   int
	size    int // of each pipe
	stopped bool
}

func (d sharded) pipe(shard int) Pipe {
	if p := d[shard].pipes.get(); p != nil {
		return p
	}
	return nil
}

func (pool *pipePool) get() *pipe {
	pool.mu.Lock()
	defer pool.mu.Unlock()
	if last := len(pool.idle) - 1; last >= 0 {
		p := pool.idle[last]
		pool.idle = pool.idle[:last]
		return p
	}
	var ends [2]int
	if pool.count >= pool.limit || unix.Pipe2(ends[:], unix.O_NONBLOCK|unix.O_CLOEXEC) != nil {
		return nil
	}
	p := &pipe{pool: pool, out: ends[0], in: ends[1]}
	pool.count++
	if _, err := unix.FcntlInt(uintptr(p.in), unix.F_SETPIPE_SZ, pool.size); err != nil {
		p.destroy()
		pool.limit = pool.count // the system's allowance is used up, and a small pipe loses to copying
		return nil
	}
	return p
}

func (pool *pipePool) stop() {
	pool.mu.Lock()
	defer pool.mu.Unlock()
	for _, p := range pool.idle {
		p.destroy()
	}
	pool.idle, pool.limit, pool.stopped = nil, 0, true
}

func (p *pipe) destroy() {
	_, _ = unix.Close(p.in), unix.Close(p.out)
	p.pool.count--
}

// Release never reuses a pipe with bytes in it: they would reach another connection.
func (p *pipe) Release() {
	p.pool.mu.Lock()
	defer p.pool.mu.Unlock()
	if p.held > 0 || p.pool.stopped {
		p.destroy()
	} else {
		p.pool.idle = append(p.pool.idle, p)
	}
}

func (p *pipe) Fill(from Conn, limit int64) (int, error) {
	s := from.(*socket)
	s.begin(&s.in)
	defer s.end(&s.in)
	n, err := s.receive(nil, func() int {
		result := splice(int(s.fd), p.in, int(min(limit, pipeSize)))
		s.unread = result != again // a short result may only mean that the pipe is full
		return result
	})
	p.held += n
	s.countRead(n)
	return n, err
}

func (p *pipe) Drain(to Conn) error {
	s := to.(*socket)
	s.begin(&s.out)
	defer s.end(&s.out)
	s.countWrite(p.held)
	if err := s.flush(); err != nil {
		return err
	}
	return s.persist(func() int {
		result := splice(p.out, int(s.fd), p.held)
		p.held -= max(result, 0)
		return result
	}, func() bool { return p.held == 0 })
}

func splice(from, to, limit int) int {
	return resultOf(unix.RawSyscall6(unix.SYS_SPLICE, uintptr(from), 0, uintptr(to), 0, uintptr(limit), unix.SPLICE_F_NONBLOCK|unix.SPLICE_F_MOVE))
}
