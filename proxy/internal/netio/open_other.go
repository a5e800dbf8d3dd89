//go:build !linux

package netio

import "errors"

func openPoll(int) (*Network, error) { return OpenStandard(), nil }

func openUring(int) (*Network, error) { return nil, errors.New("io_uring needs Linux") }
