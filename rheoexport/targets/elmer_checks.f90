  ! In MPa, metres and years a density is near 1e-18, and the weight of ice near 0.01.
  subroutine check_system_of_units(element, material)
    type(Element_t), pointer :: element
    type(ValueList_t), pointer :: material, force
    real(dp) :: density(1), weight(1)
    logical :: found
    integer :: i

    density = ListGetReal(material, 'Density', 1, element % NodeIndexes, found)
    if (density(1) <= 0 .or. (in_si .eqv. density(1) > 1.0e-9_dp)) return
    if (in_si) call Fatal(caller, 'The Density looks like one in MPa, metres and years, but the ' &
      // 'law is in SI. Export it again with --set units=MPa-m-a')
    weight = 0
    force => GetBodyForce(element, found)
    do i = 1, merge(3, 0, associated(force))
      weight = weight + density * &
        abs(ListGetReal(force, 'Flow BodyForce ' // I2S(i), 1, element % NodeIndexes, found))
    end do
    if (weight(1) <= 0 .or. weight(1) > 1) call Fatal(caller, 'The Density looks like one in ' &
      // 'SI, but the law is in MPa, metres and years. Export it again with --set units=SI')
  end subroutine check_system_of_units

  ! A temperature in K. It stops if the other unit is plainly the one that was meant.
  real(dp) function kelvin(name, input, value, in_celsius)
    character(*) :: name
    logical :: in_celsius
    integer :: input
    real(dp) :: value, low, high

    low = ${prefix}_ranges(1, input)
    high = ${prefix}_ranges(2, input)
    kelvin = value + merge(zero_celsius, 0.0_dp, in_celsius)
    if (in_celsius .and. value > low - 50 .and. kelvin > high + 100) then
      call refuse(name, value, 'That looks like kelvin, but the law takes Celsius. Export it ' &
        // 'again with --set temperature_unit=kelvin')
    else if (.not. in_celsius .and. value < low / 2) then
      call refuse(name, value, 'That looks like Celsius, but the law takes kelvin. Export it ' &
        // 'again with --set temperature_unit=celsius, or give the field its initial values')
    end if
    call warn_if_outside(name, input, kelvin)
  end function kelvin

  ! Any other parameter in SI, from a value in Elmer's units, of which one is `unit` in SI.
  real(dp) function converted(name, input, value, unit)
    character(*) :: name
    integer :: input
    real(dp) :: value, unit, ends(2), absurd

    converted = value * unit
    ends = ${prefix}_ranges(:, input)
    ! Mistaken units differ by a factor of 100 to a million.
    absurd = 30 * maxval(abs(ends))
    if (ends(1) > 0) absurd = max(30 * sqrt(ends(1) * ends(2)), 10 * ends(2))
    if (absurd > 0 .and. abs(converted) > absurd) then
      call refuse(name, value, 'That is far more than the law was trained on. Check its unit')
    end if
    call warn_if_outside(name, input, converted)
  end function converted

  subroutine refuse(name, value, reason)
    character(*) :: name, reason
    real(dp) :: value
    write (Message, '(3a, es11.4, 2a)') 'The ', name, ' is ', value, '. ', reason
    call Fatal(caller, Message)
  end subroutine refuse

  subroutine warn_if_outside(name, input, value)
    character(*) :: name
    integer :: input
    real(dp) :: value, ends(2)

    ends = ${prefix}_ranges(:, input)
    if (warned(input) .or. abs(value - sum(ends) / 2) <= 0.501_dp * (ends(2) - ends(1))) return
    warned(input) = .true.
    write (Message, '(3a, es11.4, a, es11.4, a, es11.4, a)') 'In SI the ', name, ' is ', value, &
      ', outside the training range,', ends(1), ' to', ends(2), '. The law is extrapolated there.'
    call Warn(caller, Message)
  end subroutine warn_if_outside
