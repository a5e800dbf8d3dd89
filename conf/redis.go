package conf

import (
	"cmp"
	"errors"
	"net"
	"net/url"
	"strconv"
	"strings"
	"time"
)

// Redis is the server through which gateways share their rate limits.
type Redis struct {
	Address            string // host:port; empty without Redis
	Username, Password string
	Database           int
	TLS                bool
	CA                 string // PEM; empty for the system's roots
	// Timeout is the longest that a request waits for Redis.
	Timeout time.Duration
}

func (r *Redis) decode(v value) {
	v.table(func(key func(string) value) {
		r.Timeout = 100 * time.Millisecond
		address := key("url")
		if !address.present() {
			v.failf(`name the server, as in url = "redis://127.0.0.1:6379"`)
		} else if text, ok := address.secret(); ok && text != "" {
			address.check(r.readURL(text))
		}
		username, _ := key("username").secret()
		password, _ := key("password").secret()
		r.Username, r.Password = cmp.Or(username, r.Username), cmp.Or(password, r.Password)
		key("timeout").duration(&r.Timeout)
		ca := key("ca_file")
		if ca.certificates(&r.CA); r.CA != "" && r.Address != "" && !r.TLS {
			ca.failf("it has no effect unless the url starts with rediss://")
		}
	})
}

// secret is text for a value that no fault may quote.
func (v value) secret() (string, bool) {
	if v.present() {
		if _, isText := v.node.Value.(string); !isText {
			v.failf("expected text in quotes")
			return "", false
		}
	}
	return v.text("")
}

// readURL quotes nothing in its errors: in a broken URL, any part may be the password.
func (r *Redis) readURL(text string) error {
	u, err := url.Parse(text)
	if err != nil || (u.Scheme != "redis" && u.Scheme != "rediss") || u.Hostname() == "" || strings.ContainsAny(text, "?#") {
		return errors.New("expected redis://[user:password@]host[:port][/database], or rediss:// for TLS; a password with special characters goes in redis.password")
	}
	port := cmp.Or(u.Port(), "6379")
	if number, err := strconv.ParseUint(port, 10, 16); err != nil || number == 0 {
		return errors.New("the port must be from 1 to 65535")
	}
	database, err := strconv.ParseUint(cmp.Or(strings.Trim(u.Path, "/"), "0"), 10, 31)
	if err != nil {
		return errors.New("the path must be the number of a database, as in redis://host:6379/0")
	}
	r.Address, r.Database, r.TLS = net.JoinHostPort(u.Hostname(), port), int(database), u.Scheme == "rediss"
	var named bool
	r.Username = u.User.Username()
	if r.Password, named = u.User.Password(); !named {
		r.Username, r.Password = "", r.Username // as redis-cli and Spring read redis://password@host
	}
	return nil
}
