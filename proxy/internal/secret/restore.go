package secret

import (
	"cmp"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	"sluice/conf"
)

const unknownSecret = "this is a mask, and the stored route has no secret that clearly belongs here; send the secret itself"

// Restore is for a route that was read, edited and posted again. It returns copies with the stored
// secrets where the masks are. A mask that it cannot place beyond doubt is a fault.
func Restore(posted, stored []conf.Spec, faults *conf.Faults) []conf.Spec {
	whole := slices.Clone(posted)
	for i, original := range originals(posted, stored) {
		spec, asPosted := &whole[i], posted[i]
		spec.When, spec.Unless = Restore(spec.When, original.When, faults), Restore(spec.Unless, original.Unless, faults)
		spec.Args = slices.Clone(spec.Args)
		for at, arg := range asPosted.Args {
			if !isMasked(asPosted, at) {
				continue
			}
			// It must stay masked, or renaming a header would bring its value to light.
			value, found := counterpart(asPosted, at, original)
			if spec.Args[at].Value = value; !found || argument(*spec, at) != arg.Value {
				spec.Args[at].Value = arg.Value
				faults.Addf(spec.Place, "%s: %s: %s", spec.Name, cmp.Or(arg.Key, fmt.Sprint("argument ", at+1)), unknownSecret)
			}
		}
	}
	return whole
}

// originals pairs each posted spec with the stored one that it was made from, or with an empty one:
// first those that are unchanged, and then one that is the only one left of its name on both sides.
func originals(posted, stored []conf.Spec) []conf.Spec {
	paired, left := make([]conf.Spec, len(posted)), slices.Clone(stored)
	for i, spec := range posted {
		alike := func(other conf.Spec) bool { return same(spec, other) || same(spec, Spec(other)) }
		// Of several that look the same, none can be told from the others once one is gone.
		if at := slices.IndexFunc(left, alike); at >= 0 && count(stored, alike) <= count(posted, func(other conf.Spec) bool { return same(spec, other) }) {
			paired[i] = left[at]
			left = slices.Delete(left, at, at+1)
		}
	}
	for i, spec := range posted {
		namesake := func(other conf.Spec) bool { return other.Name == spec.Name && subject(other) == subject(spec) }
		if paired[i].Name == "" && count(left, namesake) == 1 && count(posted, namesake)-count(paired, namesake) == 1 {
			paired[i] = left[slices.IndexFunc(left, namesake)]
		}
	}
	return paired
}

// subject is the header, parameter or cookie that a spec is about, if it is about one.
func subject(spec conf.Spec) string {
	if at := nameArgument(spec); at >= 0 {
		return spec.Args[at].Value
	}
	return ""
}

func same(a, b conf.Spec) bool {
	return a.Name == b.Name && slices.EqualFunc(a.When, b.When, same) && slices.EqualFunc(a.Unless, b.Unless, same) &&
		slices.Equal(byKey(a.Args), byKey(b.Args))
}

// byKey undoes what a client's JSON library may have done to the order.
func byKey(args []conf.Arg) []conf.Arg {
	return slices.SortedStableFunc(slices.Values(args), func(a, b conf.Arg) int { return strings.Compare(a.Key, b.Key) })
}

func count(specs []conf.Spec, holds func(conf.Spec) bool) (n int) {
	for _, spec := range specs {
		if holds(spec) {
			n++
		}
	}
	return n
}

// isMasked tells a mask from stars that are part of a harmless text.
func isMasked(spec conf.Spec, at int) bool {
	value := spec.Args[at].Value
	if !strings.Contains(value, Mask) {
		return false
	}
	spec.Args = slices.Clone(spec.Args)
	spec.Args[at].Value = strings.ReplaceAll(value, Mask, "x")
	return value == Mask || argument(spec, at) != spec.Args[at].Value
}

// counterpart finds the secret behind a masked argument. The masks of a list must all be there.
func counterpart(posted conf.Spec, at int, stored conf.Spec) (string, bool) {
	want := posted.Args[at]
	alike := func(arg conf.Arg) bool {
		return arg.Value == want.Value && (arg.Key == want.Key || (positional(arg) && positional(want)))
	}
	var secrets []string
	for i, arg := range Spec(stored).Args {
		if alike(arg) {
			secrets = append(secrets, stored.Args[i].Value)
		}
	}
	var masks []int
	for i, arg := range posted.Args {
		if alike(arg) {
			masks = append(masks, i)
		}
	}
	if len(masks) != len(secrets) {
		return "", false
	}
	return secrets[slices.Index(masks, at)], true
}

// RestoreMetadata is Restore for a route's metadata, whose own field is given.
func RestoreMetadata(field string, posted, stored map[string]any, faults *conf.Faults) map[string]any {
	return restoreTable(field, posted, stored, Metadata(stored), faults)
}

func restoreTable(field string, posted, stored, shown map[string]any, faults *conf.Faults) map[string]any {
	whole := maps.Clone(posted)
	for key, value := range posted {
		if inner, isTable := value.(map[string]any); isTable {
			original, _ := stored[key].(map[string]any)
			masked, _ := shown[key].(map[string]any)
			whole[key] = restoreTable(field+"."+key, inner, original, masked, faults)
		} else if original, known := stored[key]; known && reflect.DeepEqual(value, shown[key]) {
			whole[key] = original
		} else if holdsMask(value) {
			faults.Addf(conf.Place{File: field + "." + key}, unknownSecret)
		}
	}
	return whole
}

func holdsMask(value any) bool {
	switch value := value.(type) {
	case string:
		bare := strings.ReplaceAll(value, Mask, "x")
		return value == Mask || (bare != value && Text(bare) != bare)
	case []any:
		return slices.ContainsFunc(value, holdsMask)
	case map[string]any:
		for _, item := range value {
			if holdsMask(item) {
				return true
			}
		}
	}
	return false
}
