package gateway

import "time"

// uploadPace holds an upload to a minimum rate. Waiting for the client spends time, and each byte
// earns some back. No more than the grace period can be saved up, so a fast start buys no slow end.
type uploadPace struct {
	rate  int64 // in bytes a second, or 0 for none
	grace time.Duration
	left  time.Duration // how long the next read may wait
}

// newUploadPace leaves a body of unknown length alone. That may be a stream of rare messages.
func newUploadPace(length, rate int64, grace time.Duration) uploadPace {
	if length <= 0 {
		return uploadPace{}
	}
	return uploadPace{rate: rate, grace: grace, left: grace}
}

func (p *uploadPace) enforced() bool { return p.rate > 0 }

func (p *uploadPace) record(bytes int, waited time.Duration) {
	if p.enforced() {
		earned := time.Duration(bytes) * time.Second / time.Duration(p.rate)
		p.left = min(p.left-waited+earned, p.grace)
	}
}

func (p *uploadPace) restart() { p.left = p.grace }
