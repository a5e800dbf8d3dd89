package feed

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"sluice/discovery/internal/listing"
)

const grace = 90 * time.Second

// parse reads words such as a1, which is instance 1 of service a. With ! it is down, and a? is a
// service that could not be read.
func parse(text string) (answer listing.Answer) {
	for word := range strings.FieldsSeq(text) {
		service := listing.Service{Name: word[:1]}
		if word[1] == '?' {
			service.Err = errors.New("unreadable")
		} else {
			service.Instances = []listing.Instance{listing.At(word[:2], 80, false)}
			service.Instances[0].Down = strings.HasSuffix(word, "!")
		}
		answer.Services = append(answer.Services, service)
	}
	return answer
}

// rig is a feed on a watch that says what the test tells it to.
type rig struct {
	*testing.T
	*Feed
	says    chan string
	changes int
}

func newRig(t *testing.T, durable bool) *rig {
	r := &rig{T: t, says: make(chan string)}
	r.Feed = New(slog.New(slog.DiscardHandler), func() { r.changes++ })
	r.SetGrace(grace)
	r.start(durable)
	t.Cleanup(r.Stop)
	return r
}

func (r *rig) start(durable bool) {
	r.Follow(listing.Source{Servers: []string{"s"}, MaxPause: time.Millisecond, Durable: durable,
		Follow: func(ctx context.Context, _ int, publish func(listing.Answer)) error {
			for {
				select {
				case text := <-r.says:
					if text == "error" {
						return errors.New("down")
					}
					publish(parse(text))
				case <-ctx.Done():
					return ctx.Err()
				}
			}
		}})
	synctest.Wait()
}

// step is an answer, "error", "reconfigure", or a time to let pass.
func (r *rig) step(text string) {
	if d, err := time.ParseDuration(text); err == nil {
		time.Sleep(d)
	} else if text == "reconfigure" {
		r.start(false)
	} else {
		r.says <- text
	}
	synctest.Wait()
}

func (r *rig) served() (words []string) {
	for _, service := range r.List() {
		for _, instance := range service.Up() {
			words = append(words, instance.Host[:2])
		}
	}
	slices.Sort(words)
	return words
}

func TestWhatIsBelieved(t *testing.T) {
	// Each step is followed by what is served after it.
	for name, script := range map[string]string{
		"an instance that leaves goes at once":     "a1 a2 b1 > a1 a2 b1 | a1 b1 > a1 b1 | a1 > a1 | a2 > a2",
		"a service that is down is believed":       "a1 > a1 | a1! >",
		"errors keep the list for ever":            "a1 > a1 | error > a1 | 1000h > a1",
		"an empty registry is believed in the end": "a1 > a1 | > a1 | 60s > a1 | > a1 | 29s > a1 | 1s >",
		"a restarted registry refills":             "a1 a2 b1 > a1 a2 b1 | error > a1 a2 b1 | > a1 a2 b1 | a2 > a1 a2 b1 | a2 b1 c1 > a1 a2 b1 c1 | 90s > a2 b1 c1",
		"it is partly full at its first answer":    "a1 a2 b1 > a1 a2 b1 | error > a1 a2 b1 | a1 a2 > a1 a2 b1 | 90s > a1 a2",
		"it restarts between two polls":            "a1 b1 c1 > a1 b1 c1 | c1 > a1 b1 c1 | 90s > c1",
		"most of one service goes":                 "a1 a2 a3 > a1 a2 a3 | a1 > a1 | a1 a2 a3 a4 a5 > a1 a2 a3 a4 a5 | a1 > a1 a2 a3 a4 a5",
		"a held instance is listed as down":        "a1 a2 > a1 a2 | > a1 a2 | a1! > a2",
		"a held instance returns and leaves":       "a1 a2 b1 > a1 a2 b1 | > a1 a2 b1 | a1 b1 > a1 a2 b1 | b1 > a2 b1",
		"others take the held ones' place":         "a1 a2 > a1 a2 | > a1 a2 | a3 > a1 a2 a3 | a3 a4 > a3 a4",
		"time without answers does not count":      "a1 > a1 | > a1 | 80s > a1 | error > a1 | 1h > a1 | > a1 | 9s > a1 | 1s >",
		"one service cannot be read":               "a1 b1 > a1 b1 | a? b2 c? > a1 b2 | 1h > a1 b2 | b2 > a1 b2 | a2 b2 > a2 b2",
		"new settings":                             "a1 a2 > a1 a2 | reconfigure > a1 a2 | error > a1 a2 | b1 > b1",
		"new settings during a refill":             "a1 b1 > a1 b1 | > a1 b1 | reconfigure > a1 b1 | a1 > a1 b1",
		"new settings that list nothing":           "a1 > a1 | reconfigure > a1 | > a1 | 90s >",
		"durable, after an error":                  "a1 a2 b1 c1 > a1 a2 b1 c1 | error > a1 a2 b1 c1 | a1 > a1 | > a1 | 90s >",
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := newRig(t, strings.HasPrefix(name, "durable"))
				for i, line := range strings.Split(script, "|") {
					step, want, _ := strings.Cut(line, ">")
					if r.step(strings.TrimSpace(step)); !slices.Equal(r.served(), strings.Fields(want)) {
						t.Fatalf("step %d, %q: got %q", i+1, line, r.served())
					}
				}
			})
		})
	}
}

func TestNoOrderOfRefillingLosesAnInstance(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, random := newRig(t, false), rand.New(rand.NewPCG(1, 2))
		all := strings.Fields("a1 a2 a3 a4 b1 b2 c1 d1")
		r.step(strings.Join(all, " "))
		for range 100 {
			r.step("error")
			random.Shuffle(len(all), func(i, j int) { all[i], all[j] = all[j], all[i] })
			for known := random.IntN(len(all)); known <= len(all); known++ {
				r.step(strings.Join(all[:known], " "))
				r.step("10s")
			}
		}
		if status := r.Status(); r.changes != 1 || status.Instances != len(all) || status.Held != 0 {
			t.Errorf("the list changed %d times; %+v", r.changes, status)
		}
	})
}

func TestStatus(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, false)
		expect := func(want string, steps ...string) {
			t.Helper()
			for _, step := range steps {
				r.step(step)
			}
			s := r.Status()
			if got := fmt.Sprintf("%d/%d held %d, stale %s, failed %d %s", s.Services, s.Instances, s.Held, s.Stale.Round(time.Second), s.Failures, s.Error); got != want {
				t.Errorf("got %q, want %q", got, want)
			}
		}
		expect("0/0 held 0, stale 3s, failed 0 ", "3s")
		expect("2/2 held 0, stale 0s, failed 0 ", "a1 a2! b1", "1h")
		expect("2/2 held 0, stale 7s, failed 1 down", "error", "7s")
		expect("2/2 held 1, stale 12s, failed 1 ", "a1", "5s")
		r.SetGrace(time.Second)
		expect("1/1 held 0, stale 0s, failed 1 ")
		expect("1/1 held 0, stale 2s, failed 2 service a: unreadable", "a?", "2s")
	})
}

func TestFailingServersAreTriedInTurnAndEverLessOften(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log strings.Builder
		var tried []int
		f := New(slog.New(slog.NewTextHandler(&log, nil)), func() {})
		f.Follow(listing.Poll([]string{"x", "y"}, 5*time.Second, func(_ context.Context, server int) (listing.Answer, error) {
			tried = append(tried, server)
			return listing.Answer{}, errors.New("down")
		}))
		time.Sleep(50 * time.Second)
		f.Stop()
		synctest.Wait()
		if !slices.Equal(tried[:4], []int{0, 1, 0, 1}) || len(tried) < 28 || len(tried) > 38 || strings.Count(log.String(), "WARN") != 2 {
			t.Errorf("tried %v and logged\n%s", tried, &log)
		}
	})
}

func TestTooManyServicesAreRefused(t *testing.T) {
	r := &rig{Feed: New(slog.New(slog.DiscardHandler), func() {})}
	r.accept(t.Context(), "s", parse("a1"))
	var answer listing.Answer
	for i := range listing.MaxServices + 1 {
		answer.Services = append(answer.Services, listing.Service{Name: fmt.Sprint(i)})
	}
	if r.accept(t.Context(), "s", answer); len(r.served()) != 1 || r.Status().Error != "it lists more than 10000 services" {
		t.Errorf("got %+v", r.Status())
	}
}
