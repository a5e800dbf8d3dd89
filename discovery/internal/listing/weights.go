package listing

import "math"

// maxWeight is the greatest weight that a pool is given.
const maxWeight = 1000

// WholeWeights turns weights above zero into the whole numbers, from 1 to 1000, that come closest
// to their proportions. Whole numbers in that range stay as they are.
func WholeWeights(instances []Instance) []int {
	greatest, whole := 0.0, true
	for _, instance := range instances {
		greatest, whole = max(greatest, instance.Weight), whole && instance.Weight == math.Trunc(instance.Weight)
	}
	scale := 1.0
	switch {
	case whole && greatest <= maxWeight:
	case 0.1 <= greatest && greatest <= maxWeight/100:
		scale = 100 // people write hundredths, and so those stay exact
	default:
		scale = maxWeight / greatest
	}
	weights, divisor := make([]int, len(instances)), 0
	for i, instance := range instances {
		weights[i] = int(min(max(math.Round(instance.Weight*scale), 1), maxWeight))
		for rest := weights[i]; rest != 0; {
			divisor, rest = rest, divisor%rest
		}
	}
	for i := 0; scale != 1 && i < len(weights); i++ {
		weights[i] /= divisor
	}
	return weights
}
