# Gives the worker all of the machine's GPUs. It then runs one job on each.
services:
  worker:
    deploy:
      resources:
        reservations:
          devices:
            - driver: nvidia
              count: all
              # gpu brings CUDA, and nvidia-smi, with which the worker counts them.
              capabilities: [gpu]
