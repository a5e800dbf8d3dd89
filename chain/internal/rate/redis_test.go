package rate

import (
	"context"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"sluice/chain"
	"sluice/conf"
)

// standIn takes each command in place of a server.
type standIn redis.ProcessHook

func (s standIn) ProcessHook(redis.ProcessHook) redis.ProcessHook { return redis.ProcessHook(s) }

func (standIn) DialHook(next redis.DialHook) redis.DialHook { return next }

func (standIn) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return next
}

func TestACallToRedisIsBounded(t *testing.T) {
	const timeout = 100 * time.Millisecond
	r := newRedisBuckets(new(chain.Setup), conf.Redis{Address: "127.0.0.1:0", Timeout: timeout})
	r.connect.Do(r.open)
	var deadline time.Time
	r.client.AddHook(standIn(func(ctx context.Context, command redis.Cmder) error {
		deadline, _ = ctx.Deadline()
		command.(*redis.Cmd).SetVal([]any{int64(0), int64(0)})
		return nil
	}))
	if _, answered := r.take("", nil, pace{time.Second, 1}, 1); !answered || deadline.IsZero() || time.Until(deadline) > timeout {
		t.Errorf("answered: %v, with %v left", answered, time.Until(deadline))
	}
	// A second try might spend twice.
	if o := r.client.Options(); !o.ContextTimeoutEnabled || o.PoolSize != 64 || o.MaxRetries != 0 {
		t.Errorf("heeds the deadline: %v, with %d connections and %d retries", o.ContextTimeoutEnabled, o.PoolSize, o.MaxRetries)
	}
}
