package target

import (
	"bytes"
	"errors"
	"net/http"

	"sluice/chain"
	"sluice/chain/escape"
	"sluice/chain/internal/spelling"
	"sluice/conf/regex"
)

var errHiddenSlash = chain.Fail(http.StatusBadRequest, errors.New(`the path is ambiguous: it would be rewritten if %2F or \ were a slash`))

// RewritePath replaces every match of a regex in the raw path.
func RewritePath(s *chain.Setup) chain.Filter {
	replacer := s.Replacer("regexp", "replacement", func(text string) string { return string(escape.RawPath(nil, []byte(text))) })
	return editPath(rewriter{replacer}.rewrite)
}

type rewriter struct{ replacer *regex.Replacer }

// rewrite keeps the client's bytes, unless their spelling hides a match from the regex. The route was
// chosen by the decoded path, so /%61pi/x and /api;v/x must be rewritten as /api/x is.
func (r rewriter) rewrite(x *chain.Exchange, path []byte) ([]byte, error) {
	result, err := r.replace(x, path)
	if err != nil || spelling.IsPlain(path) {
		return result, err
	}
	canonical := x.Keep(spelling.Canonical(x.Scratch(), path))
	canonicalResult := result
	if !bytes.Equal(canonical, path) {
		canonicalResult, err = r.replace(x, canonical)
		if err != nil {
			return nil, err
		}
	}
	switch {
	case !bytes.Equal(canonicalResult, canonical) && !samePath(x, result, canonicalResult):
		return canonicalResult, nil
	case bytes.Equal(result, path):
		return result, r.checkHiddenSlashes(x, canonical, path)
	}
	return result, nil
}

// checkHiddenSlashes refuses a path that the regex leaves alone only because its slashes are spelled otherwise.
func (r rewriter) checkHiddenSlashes(x *chain.Exchange, canonical, path []byte) error {
	split := x.Keep(spelling.Split(x.Scratch(), path))
	if bytes.Equal(split, canonical) {
		return nil
	}
	result, err := r.replace(x, split)
	if err == nil && !bytes.Equal(result, split) {
		return errHiddenSlash
	}
	return err
}

func (r rewriter) replace(x *chain.Exchange, path []byte) ([]byte, error) {
	result, err := r.replacer.Append(x.Scratch(), path)
	return x.Keep(result), err
}

func samePath(x *chain.Exchange, a, b []byte) bool {
	a = x.Keep(spelling.Canonical(x.Scratch(), a))
	return bytes.Equal(a, spelling.Canonical(x.Scratch(), b))
}
