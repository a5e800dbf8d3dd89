package forward

import (
	"testing"

	"sluice/proxy/internal/transport"
)

type cancelCounter struct {
	transport.Stream
	cancels int
}

func (c *cancelCounter) Cancel() { c.cancels++ }

func TestCancelReachesOnlyAStreamThatIsOpen(t *testing.T) {
	c := &newMock(t, "GET", 1, 0).Call
	c.Conn.Multiplexed = true
	released, later := new(cancelCounter), new(cancelCounter)
	c.stream = released
	c.setOpen(true)
	c.setOpen(false)
	c.Cancel()
	c.stream = later
	c.setOpen(true)
	c.setOpen(false)
	c.stream = nil
	if released.cancels != 0 || later.cancels != 1 {
		t.Errorf("the released one got %d, and the later one %d", released.cancels, later.cancels)
	}
}

func TestAnAttemptThatCancelBreaksIsNeitherBlamedNorRepeated(t *testing.T) {
	c := newMock(t, "GET", 2, 1).leaseFirst()
	c.Cancel()
	if again, err := c.afterBrokenAttempt(transport.ErrHungUp); again || c.service.Ejections() != 0 {
		t.Errorf("again: %t; %d ejections after %v", again, c.service.Ejections(), err)
	}
}
