package rate

import (
	"encoding/binary"
	"hash/maphash"
	"math/rand/v2"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
	"unsafe"
)

func numbered(n int) []byte { return binary.BigEndian.AppendUint32(make([]byte, 0, 4), uint32(n)) }

func (b *buckets) bytes() (size int) {
	for i := range b.shards {
		size += len(b.shards[i].sets) * int(unsafe.Sizeof(set{}))
	}
	return size
}

func TestBucketsAgreeWithCountingTokens(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const burst, interval = 7, 250 * time.Millisecond
		random, b := rand.New(rand.NewPCG(1, 2)), newBuckets(pace{interval, burst})
		type counted struct {
			saved time.Duration // tokens, as the time that they took to come
			at    time.Time
		}
		model, refused := map[int]counted{}, 0
		for step := range 100_000 {
			if step%5000 == 0 {
				time.Sleep(time.Duration(random.Int64N(int64(time.Second))))
			}
			key, cost := random.IntN(3000), 1+random.Int64N(3)
			saved := burst * interval
			if c, seen := model[key]; seen {
				saved = min(saved, c.saved+time.Since(c.at))
			}
			want := verdict{wait: max(time.Duration(cost)*interval-saved, 0)}
			if want.wait == 0 {
				saved -= time.Duration(cost) * interval
			} else {
				refused++
			}
			model[key], want.remaining = counted{saved, time.Now()}, int64(saved/interval)
			if got := b.take(0, numbered(key), cost); got != want {
				t.Fatalf("step %d: got %+v, want %+v", step, got, want)
			}
		}
		if refused < 1000 {
			t.Errorf("only %d refusals were compared", refused)
		}
	})
}

func TestFullBucketsTakeNoRoom(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBuckets(pace{time.Second, 5})
		for key := range 100_000 {
			if b.take(0, numbered(key), 1); key%100 == 0 {
				time.Sleep(time.Second)
			}
		}
		if size := b.bytes(); size > 32<<10 {
			t.Errorf("the table grew to %d bytes", size)
		}
	})
}

func TestConcurrentRequestsGetExactlyTheBurst(t *testing.T) {
	b := newBuckets(pace{time.Hour, 5000})
	var passed atomic.Int64
	var clients sync.WaitGroup
	lock := &b.shards[maphash.Bytes(b.seed, numbered(1))>>(64-shardBits)].mu
	lock.Lock() // on few cores the clients may never overlap, so first see that they wait for the lock
	for range 8 {
		clients.Go(func() {
			for range 1000 {
				if b.take(0, numbered(1), 1).wait == 0 {
					passed.Add(1)
				}
			}
		})
	}
	for range 1000 {
		runtime.Gosched()
	}
	if early := passed.Load(); early > 0 {
		t.Errorf("%d passed without the lock", early)
	}
	lock.Unlock()
	if clients.Wait(); passed.Load() != 5000 {
		t.Errorf("%d passed", passed.Load())
	}
}
