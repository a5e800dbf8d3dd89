package downstream

import "time"

// UploadRate holds an upload to a minimum rate. Waiting for the client spends time, and each byte
// earns some back. No more than the grace period can be saved up, so a fast start buys no slow end.
type UploadRate struct {
	rate  int64 // in bytes a second, or 0 for none
	grace time.Duration
	left  time.Duration
}

// NewUploadRate leaves a body of unknown length alone. That may be a stream of rare messages.
func NewUploadRate(length, rate int64, grace time.Duration) UploadRate {
	if length <= 0 {
		return UploadRate{}
	}
	return UploadRate{rate: rate, grace: grace, left: grace}
}

// Left is how long the next read may wait.
func (r *UploadRate) Left() time.Duration { return r.left }

// Enforced reports whether there is a minimum.
func (r *UploadRate) Enforced() bool { return r.rate > 0 }

// Record notes a read.
func (r *UploadRate) Record(bytes int, waited time.Duration) {
	if r.Enforced() {
		earned := time.Duration(bytes) * time.Second / time.Duration(r.rate)
		r.left = min(r.left-waited+earned, r.grace)
	}
}

// Restart gives the whole grace period again.
func (r *UploadRate) Restart() { r.left = r.grace }
