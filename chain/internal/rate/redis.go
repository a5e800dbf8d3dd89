package rate

import (
	"context"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"encoding/hex"
	"fmt"
	"log/slog"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/maintnotifications"

	"sluice/chain"
	"sluice/conf"
)

const (
	keyPrefix      = "sluice:rate:"
	maxConnections = 64
	probeInterval  = time.Second
	connectTimeout = 2 * time.Second
)

// takeScript is a token bucket on Redis's clock, so the gateways' clocks need not agree. Times are
// in microseconds. A bucket expires when it would be full; a refusal writes nothing.
var takeScript = redis.NewScript(`
local interval, burst, cost = tonumber(ARGV[1]) / 1000, tonumber(ARGV[2]), tonumber(ARGV[3])
local clock = redis.call("TIME")
local now = clock[1] * 1000000 + clock[2]
local tokens = burst
local stored = redis.call("HMGET", KEYS[1], "tokens", "at")
if stored[1] then
  tokens = math.min(burst, stored[1] + math.max(now - stored[2], 0) / interval)
end
if tokens < cost then
  return {math.floor(tokens), math.ceil((cost - tokens) * interval)}
end
tokens = tokens - cost
redis.call("HSET", KEYS[1], "tokens", tokens, "at", now)
redis.call("PEXPIRE", KEYS[1], math.ceil((burst - tokens) * interval / 1000))
return {math.floor(tokens), 0}
`)

// redisBuckets are the buckets that gateways share. After one failure no request waits for Redis
// again until a probe, off to the side, has had a timely answer.
type redisBuckets struct {
	settings conf.Redis
	connect  sync.Once
	client   *redis.Client

	down      atomic.Bool
	probing   atomic.Bool
	fallbacks *Fallbacks
}

// Fallbacks counts the times that a local bucket decided in Redis's place.
type Fallbacks struct{ atomic.Uint64 }

func newRedisBuckets(s *chain.Setup, settings conf.Redis) *redisBuckets {
	return &redisBuckets{settings: settings, fallbacks: chain.Shared(s, (*Fallbacks)(nil), func() *Fallbacks { return new(Fallbacks) })}
}

// take is buckets.take, and reports whether Redis answered.
func (r *redisBuckets) take(scope string, key []byte, p pace, cost int64) (verdict, bool) {
	if r.down.Load() {
		if !r.probing.Load() && r.probing.CompareAndSwap(false, true) {
			go r.probe()
		}
		return verdict{}, false
	}
	digest := sha256.Sum256(key) // a key may be long, or a secret
	v, err := r.run(keyPrefix+scope+hex.EncodeToString(digest[:16]), p, cost, r.settings.Timeout)
	if err != nil && r.down.CompareAndSwap(false, true) {
		go slog.Warn("Redis failed, so rate limits count per gateway", "address", r.settings.Address, "cause", err)
	}
	return v, err == nil
}

func (r *redisBuckets) run(key string, p pace, cost int64, timeout time.Duration) (verdict, error) {
	r.connect.Do(r.open)
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	reply, err := takeScript.Run(ctx, r.client, []string{key}, int64(p.interval), p.burst, cost).Int64Slice()
	if err != nil {
		return verdict{}, err
	}
	if len(reply) != 2 {
		return verdict{}, fmt.Errorf("the script gave %d numbers", len(reply))
	}
	return verdict{remaining: reply[0], wait: time.Duration(reply[1]) * time.Microsecond}, nil
}

// probe runs the real script, since a Redis that is full or read-only still answers a PING. The
// first run has time to connect; the second must be as quick as a request needs it.
func (r *redisBuckets) probe() {
	defer func() { time.AfterFunc(probeInterval, func() { r.probing.Store(false) }) }()
	for _, timeout := range [...]time.Duration{connectTimeout + r.settings.Timeout, r.settings.Timeout} {
		if _, err := r.run(keyPrefix+"probe", pace{time.Millisecond, 1000}, 1, timeout); err != nil {
			return
		}
	}
	r.down.Store(false)
	slog.Info("Redis is back, so rate limits are shared again", "address", r.settings.Address)
}

func (r *redisBuckets) open() {
	silenceClient()
	s := r.settings
	options := &redis.Options{
		Addr: s.Address, Username: s.Username, Password: s.Password, DB: s.Database,
		Protocol: 2, DisableIdentity: true, MaintNotificationsConfig: &maintnotifications.Config{Mode: maintnotifications.ModeDisabled},
		PoolSize: maxConnections, ReadBufferSize: 4 << 10, WriteBufferSize: 4 << 10,
		DialTimeout: connectTimeout, DialerRetries: 1, ContextTimeoutEnabled: true,
		ReadTimeout: connectTimeout + s.Timeout,
		MaxRetries:  -1, // a second try might spend twice
	}
	if s.TLS {
		options.TLSConfig = &tls.Config{MinVersion: tls.VersionTLS12}
		if s.CA != "" {
			options.TLSConfig.RootCAs = x509.NewCertPool()
			options.TLSConfig.RootCAs.AppendCertsFromPEM([]byte(s.CA))
		}
	}
	r.client = redis.NewClient(options)
	runtime.AddCleanup(r, func(client *redis.Client) { _ = client.Close() }, r.client)
}

// silenceClient keeps go-redis from printing a line of its own for each failed connection.
var silenceClient = sync.OnceFunc(func() { redis.SetLogger(debugLog{}) })

type debugLog struct{}

func (debugLog) Printf(ctx context.Context, format string, args ...any) {
	slog.DebugContext(ctx, "the Redis client reports", "text", fmt.Sprintf(format, args...))
}
