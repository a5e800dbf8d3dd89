package auth

import (
	"crypto/sha256"
	"errors"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/crypto/bcrypt"
)

// countWork adds up bcrypt's rounds for the rest of the test.
func countWork(t *testing.T) *int {
	rounds := new(int)
	compare = func(hash, password []byte) error {
		err := bcrypt.CompareHashAndPassword(hash, password)
		if cost, _ := bcrypt.Cost(hash); err == nil || errors.Is(err, bcrypt.ErrMismatchedHashAndPassword) {
			*rounds += 1 << cost
		}
		return err
	}
	t.Cleanup(func() { compare = bcrypt.CompareHashAndPassword })
	return rounds
}

func twoUsers(t *testing.T) *users {
	var accounts []account
	for name, cost := range map[string]int{"cheap": 4, "dear": 7} {
		hash, err := bcrypt.GenerateFromPassword([]byte("right"), cost)
		if err != nil {
			t.Fatal(err)
		}
		accounts = append(accounts, account{name: name, secret: string(hash)})
	}
	return newUsers(accounts)
}

func (all *users) try(name, password string, dryRun bool) (*user, error) {
	return all.check([]byte(name), []byte(password), sha256.Sum256([]byte(name+":"+password)), dryRun)
}

func TestAWrongNameCostsAsMuchAsAWrongPassword(t *testing.T) {
	all, rounds := twoUsers(t), countWork(t)
	for _, name := range []string{"cheap", "dear", "unknown"} {
		*rounds = 0
		if u, err := all.try(name, "wrong", false); u != nil || err != nil || *rounds != 1<<7 {
			t.Errorf("%s: got %v, %v after %d rounds", name, u, err, *rounds)
		}
	}
}

func TestAVerifiedPasswordIsHashedOnce(t *testing.T) {
	all, rounds := twoUsers(t), countWork(t)
	for i, c := range []struct {
		password string
		dryRun   bool
		rounds   int
	}{{"right", true, 128}, {"right", false, 128}, {"right", false, 0}, {"wrong", false, 128}, {"right", false, 0}} {
		*rounds = 0
		if u, _ := all.try("dear", c.password, c.dryRun); (u != nil) != (c.password == "right") || *rounds != c.rounds {
			t.Errorf("try %d: got %v after %d rounds", i, u, *rounds)
		}
	}
}

func TestWrongPasswordsQueueWithinBoundsAndKnownOnesPass(t *testing.T) {
	all, usual := twoUsers(t), hashers
	defer func() { hashers, compare = usual, bcrypt.CompareHashAndPassword }()
	_, _ = all.try("dear", "right", false)
	synctest.Test(t, func(t *testing.T) {
		var hashing, busy atomic.Int32
		release := make(chan struct{})
		hashers, compare = newGate(2), func(_, _ []byte) error {
			hashing.Add(1)
			<-release
			return bcrypt.ErrMismatchedHashAndPassword
		}
		for range 2 + maxWaiting + 10 {
			go func() {
				if _, err := all.try("dear", "wrong", false); errors.Is(err, errBusy) {
					busy.Add(1)
				}
			}()
			synctest.Wait()
		}
		if u, _ := all.try("dear", "right", false); u == nil || hashing.Load() != 2 || busy.Load() != 10 {
			t.Errorf("the known user is %v, with %d hashing and %d refused", u, hashing.Load(), busy.Load())
		}
		if time.Sleep(maxWait + time.Millisecond); busy.Load() != maxWaiting+10 {
			t.Errorf("%d were refused after the longest wait", busy.Load())
		}
		close(release)
	})
}

func FuzzAccountFiles(f *testing.F) {
	f.Add("# users\nalice:" + string(decoy(5)) + "\r\n\nbob : sha256:00\n:\nx")
	f.Fuzz(func(t *testing.T, text string) {
		accounts := fileAccounts(text)
		if all := newUsers(accounts); all.faults == nil && len(all.byName) != len(accounts) {
			t.Errorf("%d of %d users are left, without a fault", len(all.byName), len(accounts))
		}
		if keys := newKeyring(accounts); keys.faults == nil && (len(keys.callers) != len(accounts) || keys.callers[sha256.Sum256(nil)] != nil) && !strings.Contains(text, "sha256:") {
			t.Errorf("%d of %d keys are left, or an empty one, without a fault", len(keys.callers), len(accounts))
		}
	})
}
