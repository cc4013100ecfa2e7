from dle_mpi.cli import main

main()
