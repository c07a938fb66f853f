from bros_client._cli import main

main()
