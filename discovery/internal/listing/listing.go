// Package listing is what registries say, in the form that all of them share.
package listing

import (
	"context"
	"fmt"
	"math"
	"net"
	"strconv"
	"strings"
	"time"

	"sluice/conf"
)

// An answer past these limits is refused whole.
const (
	MaxServices  = 10_000
	MaxInstances = 200_000
)

// Source is a registry with its servers.
type Source struct {
	// Servers names each for the log, without secrets. There is at least one.
	Servers []string
	// Follow publishes what one server says, at first and again whenever that may have changed.
	// It ends with the context or an error; with nil, it asks for another server to be tried.
	Follow func(ctx context.Context, server int, publish func(Answer)) error
	// MaxPause is the longest wait before a failed registry is tried again.
	MaxPause time.Duration
	// Durable is true of a registry that keeps its entries when it restarts.
	Durable bool
}

// Answer is all that a registry lists at one time. Nothing in it may change once it is published.
type Answer struct {
	// Services may repeat a name, in any letter case.
	Services []Service
	// Notes are about things that an operator should hear of once.
	Notes []string
}

// Service is a name and its instances.
type Service struct {
	Name      string
	Instances []Instance
	// Alias is true of a further name for another service's instances. It gets no generated route.
	Alias bool
	// ServerName, unless empty, is what the instances' certificates are checked against.
	ServerName string
	// Err says why the instances could not be read.
	Err error
}

// Instance is a server, as the registry describes it.
type Instance struct {
	conf.Instance
	// Down is true of one that is listed, but must get no requests.
	Down     bool
	Weight   float64
	Metadata map[string]string
}

// At returns an instance that is up, with weight 1. Its address is checked later.
func At(host string, port int, secure bool) Instance {
	address := net.JoinHostPort(strings.Trim(strings.TrimSpace(host), "[]"), strconv.Itoa(port))
	return Instance{Instance: conf.Instance{Host: address, TLS: secure}, Weight: 1}
}

// WeighByMetadata takes the weight from where Spring's load balancer looks for it, if it is there.
func (i *Instance) WeighByMetadata() {
	if weight, err := strconv.ParseFloat(i.Metadata["weight"], 64); err == nil && weight >= 0 && !math.IsInf(weight, 0) {
		i.Weight = weight
	}
}

// SaysSecure reports whether metadata asks for TLS, as Spring's clients write that.
func SaysSecure(metadata map[string]string) bool {
	return strings.EqualFold(metadata["secure"], "true")
}

// ValidName reports whether lb:// can name a service. Such a name has no character with a meaning
// in a path pattern, a template or a header, and only the dot has one in a regex.
func ValidName(name string) bool {
	const allowed = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_."
	return len(name) <= 253 && strings.Trim(name, allowed) == "" && strings.Trim(name, ".") != ""
}

// CheckSize refuses counts past the limits.
func CheckSize(services, instances int) error {
	switch {
	case services > MaxServices:
		return fmt.Errorf("it lists more than %d services", MaxServices)
	case instances > MaxInstances:
		return fmt.Errorf("it lists more than %d instances", MaxInstances)
	}
	return nil
}

// Poll makes a Source that asks again at each interval.
func Poll(servers []string, interval time.Duration, read func(ctx context.Context, server int) (Answer, error)) Source {
	return Source{Servers: servers, MaxPause: interval, Follow: func(ctx context.Context, server int, publish func(Answer)) error {
		for {
			answer, err := read(ctx, server)
			if err != nil {
				return err
			}
			publish(answer)
			// A server that has just started is empty while its peers may not be.
			if !Sleep(ctx, interval) || len(answer.Services) == 0 {
				return ctx.Err()
			}
		}
	}}
}

// Sleep waits, and reports whether the context is still alive.
func Sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
	return ctx.Err() == nil
}
