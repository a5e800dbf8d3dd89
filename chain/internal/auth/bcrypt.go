package auth

import (
	"errors"
	"fmt"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/crypto/bcrypt"

	"sluice/chain/internal/caller"
)

const (
	minCost    = bcrypt.MinCost
	maxCost    = 15 // about two seconds
	maxWaiting = 256
	maxWait    = 5 * time.Second
)

var bcryptHash = regexp.MustCompile(`^\$2[aby]\$(\d\d)\$[./A-Za-z0-9]{53}$`)

func costOf(hash string) (int, error) {
	found := bcryptHash.FindStringSubmatch(hash)
	if found == nil {
		return 0, errors.New("the password is not a bcrypt hash ($2y$...); make one with htpasswd -nB")
	}
	cost, _ := strconv.Atoi(found[1])
	if cost < minCost || cost > maxCost {
		return 0, fmt.Errorf("the hash has the cost %d; it must be from %d to %d", cost, minCost, maxCost)
	}
	return cost, nil
}

// decoy is a hash of no known password.
func decoy(cost int) []byte { return fmt.Appendf(nil, "$2a$%02d$%s", cost, strings.Repeat(".", 53)) }

// compare is a variable so that a test can add up the work.
var compare = bcrypt.CompareHashAndPassword

// matches checks a password. A miss always takes the work of the dearest cost, or its time would
// tell a user with a cheaper hash from a name that does not exist. Each cost doubles the work, so
// one more hash at each cost below the dearest makes up the difference.
func matches(hash, password []byte, cost, dearest int) bool {
	if compare(hash, password) == nil {
		return true
	}
	for ; cost < dearest; cost++ {
		_ = compare(decoy(cost), password)
	}
	return false
}

// gate lets a few in at once, and a bounded number wait for a bounded time.
type gate struct {
	inside  chan struct{}
	waiting atomic.Int32
}

// hashers holds bcrypt to a quarter of the cores, for the whole process.
var hashers = newGate(max(runtime.GOMAXPROCS(0)/4, 1))

func newGate(width int) *gate { return &gate{inside: make(chan struct{}, width)} }

var errBusy = caller.Unavailable(errors.New("too many passwords are waiting to be checked"))

func (g *gate) enter() error {
	defer g.waiting.Add(-1)
	if g.waiting.Add(1) > maxWaiting {
		return errBusy
	}
	select {
	case g.inside <- struct{}{}:
		return nil
	case <-time.After(maxWait):
		return errBusy
	}
}

func (g *gate) leave() { <-g.inside }
