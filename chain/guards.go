package chain

import "slices"

var guardNames = []string{"ApiKey", "BasicAuth", "ForwardAuth", "IpFilter", "Jwt", "RequestRateLimiter"}

// cacheBehindGuards moves the response cache after the last guard, since a hit skips the later filters.
func cacheBehindGuards(steps []Step) {
	behind := -1
	for i, step := range slices.Backward(steps) {
		if behind < 0 && slices.Contains(guardNames, step.Name) {
			behind = i
		} else if behind >= 0 && step.Name == "LocalResponseCache" {
			copy(steps[i:], steps[i+1:behind+1])
			steps[behind], behind = step, behind-1
		}
	}
}
