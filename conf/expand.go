package conf

import (
	"errors"
	"fmt"

	"sluice/conf/internal/placeholder"
)

var groupsIn = placeholder.GroupsIn

// expand is placeholder.Expand, with a hint for the name of a group that is misspelled.
func expand(text string, groups []string) (string, error) {
	expanded, err := placeholder.Expand(text, groups)
	if unset, ok := errors.AsType[*placeholder.Unset](err); ok && len(groups) > 0 {
		err = fmt.Errorf("${%s} is neither a group of the regex nor set in the environment; %s", unset.Name, Suggest(unset.Name, groups))
	}
	return expanded, err
}
