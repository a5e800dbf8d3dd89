package secret

import (
	"regexp"
	"slices"
	"strconv"
	"strings"

	"sluice/conf"
)

// A wrong separator, or missing quotes, puts a secret where none is expected, and so into a message.

var (
	// joined is a name, then something that cannot be part of one, and the rest.
	joined = regexp.MustCompile(`(?s)^([\w.\[\]-]+)([^\w.\[\]-]\s*[:=]?\s*)(.+)$`)
	// quotedText is what %q writes, and what may say that it should have been a header's name.
	quotedText = regexp.MustCompile(`"(?:[^"\\]|\\.)*"( is not a header name)?`)
	// userInfo is a password in an address whose scheme is missing or mistyped.
	userInfo = regexp.MustCompile(`^((?:\w+:/)?[^\s:/@]+:)[^\s/]+@`)
	// mismatch is a setting with a value of the wrong type.
	mismatch = regexp.MustCompile(`^(?:\w+\.)*(\w+): expected .*?, not `)
	// bareWord is the TOML parser's complaint. It does not name the key.
	bareWord = regexp.MustCompile(`expected value but found "[^"]{4,}" instead`)
	// badNumber is its complaint about text without quotes that starts with a digit.
	badNumber  = regexp.MustCompile(`(?i)(invalid (?:integer|float|float value|datetime):? |not an? \w+ number: )(?:"[^"]*"|'[^']*')`)
	hugeNumber = regexp.MustCompile(`\S+( is out of (?:range|the safe range))`)
	nonWord    = regexp.MustCompile(`[^\w-]+`)
)

// cutJoined splits a text that should have been a name alone. An address is not taken for one.
func cutJoined(text string) (name, separator, rest string, found bool) {
	match := joined.FindStringSubmatch(text)
	if match == nil || strings.HasPrefix(text[len(match[1]):], "://") {
		return "", "", "", false
	}
	return match[1], match[2], match[3], true
}

// maskJoined masks what a wrong separator has joined to a spec's name, a key or a header's name.
func maskJoined(message string, spec conf.Spec) string {
	mask := func(text string) {
		if _, separator, rest, found := cutJoined(text); found {
			escaped := strconv.Quote(separator + rest)
			message = strings.ReplaceAll(message, escaped[1:], separator+Mask+`"`)
			message = strings.ReplaceAll(message, text, strings.TrimSuffix(text, rest)+Mask)
		}
	}
	if name, _, _, found := cutJoined(spec.Name); found {
		if takesSecrets(name) || slices.ContainsFunc(nonWord.Split(spec.Name, -1), IsName) {
			mask(spec.Name)
		}
	}
	if len(secretArgs(spec.Name)) > 0 {
		for _, arg := range spec.Args {
			if strings.ContainsAny(arg.Key, ":=") {
				mask(arg.Key)
			}
			// An entry without a value may be a secret that was written as its name.
			if _, entry, nested := strings.Cut(arg.Key, "."); nested && arg.Value == "" && isSecretArg(spec.Name, arg) {
				message = strings.ReplaceAll(message, strconv.Quote(entry), strconv.Quote(Mask))
			}
		}
	}
	if name, pairs := naming(spec.Name); name != "" && !pairs && len(spec.Args) == 1 { // the missing value may be in the name
		mask(spec.Args[0].Value)
	}
	return message
}

// takesSecrets is true of a filter or predicate whose short form may hold one.
func takesSecrets(name string) bool {
	return len(declaredArgs(name)) > 0 || valuePredicates[name] != ""
}

// holdsSecret is true of a setting that is a secret, or a table whose token may have been written in its place.
func holdsSecret(setting string) bool {
	return setting == "admin" || setting == "debug" || (IsName(setting) && setting != "key")
}

// maskQuoted goes by the message alone.
func maskQuoted(message string) string {
	message = bareWord.ReplaceAllString(message, "expected value but found text without quotes")
	message = badNumber.ReplaceAllString(message, "${1}"+Mask)
	message = hugeNumber.ReplaceAllString(message, Mask+"${1}")
	if match := mismatch.FindStringSubmatch(message); match != nil && holdsSecret(match[1]) {
		return match[0] + Mask
	}
	return quotedText.ReplaceAllStringFunc(message, func(match string) string {
		end := strings.LastIndexByte(match, '"')
		text, forHeader := match[1:end], end+1 < len(match)
		if strings.Contains(text, Mask) {
			return match
		}
		name, separator, _, found := cutJoined(text)
		if found && (IsName(name) || (forHeader && strings.ContainsAny(separator, ":=;"))) {
			return `"` + name + separator + Mask + match[end:]
		}
		return `"` + userInfo.ReplaceAllString(text, "${1}"+Mask+"@") + match[end:]
	})
}
