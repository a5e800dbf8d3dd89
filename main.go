// Sluice is an edge proxy with Spring Cloud Gateway's routes and filters.
package main

import "sluice/proxy"

func main() { proxy.Main() }
