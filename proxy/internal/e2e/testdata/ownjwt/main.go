// Ownjwt is a program whose filter has a built-in one's name.
package main

import (
	"net/http"

	"sluice/chain"
	"sluice/proxy"
)

func main() {
	proxy.Main(proxy.WithFilter("Jwt", func(*chain.Setup) chain.Filter {
		return chain.Filter{Pre: func(x *chain.Exchange) error {
			x.Respond(http.StatusOK, []byte("from Go"))
			return nil
		}}
	}))
}
