// Package resilience has the filters that absorb an upstream's failures.
package resilience

import (
	"errors"
	"net/http"
	"strings"
	"time"

	"sluice/chain"
	"sluice/conf"
)

// defaultMaxBody is the largest request body that is kept to be sent again.
const defaultMaxBody = 1 << 20

// statusClientGone is the failure of a request whose client has left.
const statusClientGone = 499

// run goes on with the chain, and also returns the failure, if there is one. That of a route that
// the request was forwarded to comes with its reply, and not as an error.
func run(x *chain.Exchange, next chain.Next, earlier *chain.Failure) (*chain.Failure, error) {
	err := next.Run()
	if failure, known := errors.AsType[*chain.Failure](err); known {
		return failure, err
	} else if err != nil {
		return &chain.Failure{Status: http.StatusInternalServerError, Cause: err}, err
	} else if x.Failure != earlier {
		return x.Failure, nil
	}
	return nil, nil
}

// unavailable is true of the answer to a gRPC call that stands for a 503.
func unavailable(x *chain.Exchange) bool {
	return x.Request.IsGRPC() && x.Response.GRPCStatus() == chain.GRPCUnavailable
}

// limitTime moves the exchange's deadline to the limit from now, unless that is later or 0.
func limitTime(x *chain.Exchange, limit time.Duration) {
	if limit == 0 {
		return
	}
	if deadline := time.Now().Add(limit); x.Deadline.IsZero() || deadline.Before(x.Deadline) {
		x.Deadline = deadline
	}
}

// words reads a list that takes one place in the short form. An empty one is not an absent one.
func words(s *chain.Setup, name string, fallback ...string) []string {
	first, given := s.Lookup(name)
	list := append(strings.FieldsFunc(first, func(r rune) bool { return r == ',' || r == ' ' }), s.Names(name)...)
	if !given && len(list) == 0 {
		return fallback
	}
	return list
}

// statusSet holds statuses below 600.
type statusSet [600]bool

func (set *statusSet) has(status int) bool { return 0 <= status && status < len(set) && set[status] }

func statuses(s *chain.Setup, name string) *statusSet {
	set := new(statusSet)
	for _, word := range words(s, name) {
		one := conf.NewArgs(conf.Spec{Args: []conf.Arg{{Value: word}}})
		if status := one.Status(name, 0, 100, len(set)-1); status != 0 {
			set[status] = true
		} else {
			s.Failf(name, "%q is not a status; write a number, or a name such as BAD_GATEWAY", word)
		}
	}
	return set
}
