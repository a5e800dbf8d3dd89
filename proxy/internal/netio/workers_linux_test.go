package netio

import (
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func goroutineName() string {
	stack := make([]byte, 64)
	name, _, _ := strings.Cut(string(stack[:runtime.Stack(stack, false)]), "[")
	return name
}

// burst runs that many tasks at once, and ends them in order. It returns the last one's goroutine.
func burst(p *workerPool, size int) (last string) {
	ends := make([]chan struct{}, size)
	for i := range ends {
		ends[i] = make(chan struct{})
		p.run(func() {
			<-ends[i]
			last = goroutineName()
		})
	}
	for _, end := range ends {
		close(end)
		synctest.Wait()
	}
	return last
}

func idleWorkers(p *workerPool) int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.idle)
}

// A bubble fails if a worker is left at its end.
func TestTheLatestWorkerIsReusedAndTheOthersEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var p workerPool
		latest := burst(&p, maxIdleWorkers)
		for range 5 {
			time.Sleep(workerIdleTimeout/2 + 1)
			if got := burst(&p, 1); got != latest {
				t.Errorf("the task ran on %s, want %s", got, latest)
			}
		}
		if idle := idleWorkers(&p); idle != 1 {
			t.Errorf("%d workers are left", idle)
		}
		time.Sleep(2 * workerIdleTimeout)
		if idle := idleWorkers(&p); idle != 0 || p.sweeper != nil {
			t.Errorf("%d workers are left, or the sweeps go on", idle)
		}
	})
}

func TestIdleWorkersAreBoundedAndEndWithThePool(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var p workerPool
		burst(&p, maxIdleWorkers+1)
		if idle := idleWorkers(&p); idle != maxIdleWorkers {
			t.Errorf("%d workers wait", idle)
		}
		p.stop()
		burst(&p, 1)
		if idle := idleWorkers(&p); idle != 0 {
			t.Errorf("%d workers wait after the stop", idle)
		}
	})
}

func TestAConnectionThatWakesRunsOnAWorkerOfItsShard(t *testing.T) {
	n := open(t, Poll, 1)
	workers := &n.driver.(sharded)[0].workers
	a, b := pair(t, n)
	b.WhenReadable(func() {})
	send(t, a, "x")
	eventually(t, "the worker waits for more", func() bool { return idleWorkers(workers) == 1 })
	n.Close()
	if idle := idleWorkers(workers); idle != 0 {
		t.Errorf("%d workers outlive the network", idle)
	}
}
